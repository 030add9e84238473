import type { Clock } from '../../runtime/clock.ts';
import { quoteName, readTables } from '../../db/catalogue.ts';
import { queryOne, type Database, type Sql } from '../../db/database.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { requireLocalUserId } from '../../matrix/user-id.ts';
import { eraseTraces } from './erase-traces.ts';
import { erasedAmong, markErased } from './erasures.ts';
import { mentionsElsewhere, mentionsInRecords, namesOf, type Mention } from './mentions.ts';
import { lockAudiences, type AccountMirror } from './mirror.ts';
import type { AccountSource } from './source.ts';

export interface EraseParts {
  db: Database;
  mirror: AccountMirror;
  source: Pick<AccountSource, 'name' | 'lists'>;
  serverName: string;
  clock: Clock;
}

export interface Erasure {
  user_id: string;
  /** Rows by table. Empty if the person was erased before. */
  removed: Record<string, number>;
  /** What still names them, or may. */
  remaining: Mention[];
}

/** Ends a dry run's transaction, so that it is rolled back. */
class Rehearsed extends Error {
  constructor(readonly erasure: Erasure) {
    super('A dry run');
  }
}

/** Removes a person's rows from every table that has a `user_id`, and reports what still names them. */
export async function eraseAccount(
  parts: EraseParts,
  name: string,
  { actor, dry_run }: { actor: string; dry_run?: boolean },
): Promise<Erasure> {
  const { db, mirror, source, clock } = parts;
  const user_id = requireLocalUserId(name, parts.serverName);
  const [listed] = source.lists ? await mirror.ask([user_id]) : [];
  if (listed && !listed.deactivated) {
    throw new HeraldError(
      `${user_id} is active in the account source (${source.name}), so Herald would read the account again. ` +
        'Deactivate it there, then erase it.',
      { status: 409 },
    );
  }
  const names = await namesOf(db, user_id, listed);
  const inRecords = await mentionsInRecords(db, user_id, names);

  async function erase(sql: Sql): Promise<Erasure> {
    await lockAudiences(sql);
    if (!dry_run) await refuseWhileSending(sql, user_id);
    const erasedBefore = (await erasedAmong(sql, [user_id])).size > 0;
    await markErased(sql, user_id, actor, clock());
    await eraseTraces(sql, user_id, names, clock());
    const removed = await deleteRows(sql, user_id);
    if (!listed && !erasedBefore && Object.keys(removed).length === 0)
      throw new HeraldError(`Herald holds nothing about ${user_id}. Check the spelling.`, { status: 404 });
    const erasure = { user_id, removed, remaining: [...(await mentionsElsewhere(sql, names)), ...inRecords] };
    // A dry run does all of it, so that it cannot report anything else than the real one would.
    if (dry_run) throw new Rehearsed(erasure);
    return erasure;
  }

  return db.transaction(erase).catch((error: unknown) => {
    if (error instanceof Rehearsed) return error.erasure;
    throw error;
  });
}

async function deleteRows(sql: Sql, userId: string): Promise<Erasure['removed']> {
  const rooms = await sql.query<{ room_id: string }>('SELECT room_id FROM rooms WHERE user_id = $1', [
    userId,
  ]);
  const tables = await tablesWithUsers(sql);
  // As one statement, so that foreign keys need no order.
  const counts = await queryOne<Erasure['removed']>(
    sql,
    `WITH ${tables.map((table, index) => `t${index} AS (DELETE FROM ${table} WHERE user_id = $1 RETURNING 1)`).join(', ')}
     SELECT ${tables.map((table, index) => `(SELECT count(*) FROM t${index}) AS ${table}`).join(', ')}`,
    [userId],
  );
  // An unknown room would be adopted again, and one that is not retired would be given to someone else.
  await sql.query('INSERT INTO rooms (room_id, retired) SELECT unnest($1::text[]), true', [
    rooms.map(({ room_id }) => room_id),
  ]);
  return Object.fromEntries(Object.entries(counts).filter(([, count]) => count > 0));
}

/** From the catalogue, so that a table added later cannot be forgotten. The names are quoted for SQL. */
async function tablesWithUsers(sql: Sql): Promise<string[]> {
  return (await readTables(sql))
    .filter(({ columns }) => columns.some(({ name }) => name === 'user_id'))
    .map(({ name }) => quoteName(name));
}

/** A delivery under way may yet give the user a room. The row locks keep another from starting. */
async function refuseWhileSending(sql: Sql, userId: string): Promise<void> {
  const deliveries = await sql.query<{ state: string }>(
    'SELECT state FROM deliveries WHERE user_id = $1 FOR UPDATE',
    [userId],
  );
  if (deliveries.some(({ state }) => state === 'sending')) {
    throw new HeraldError(`A notice is on its way to ${userId}. Try again in a few seconds.`, {
      status: 409,
    });
  }
}
