import type { Clock } from '../clock.ts';
import { quoteName, readTables } from '../db/catalogue.ts';
import { queryOne, type Database, type Sql } from '../db/database.ts';
import { HeraldError } from '../errors.ts';
import { eraseFromAudit } from '../http/audit-log.ts';
import { eraseFromAnswers } from '../http/idempotency-keys.ts';
import { requireLocalUserId } from '../matrix/user-id.ts';
import { erasedAmong, markErased } from './erasures.ts';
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
}

/** Removes a person's rows from every table that has a `user_id`. A dry run counts them. */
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
  return db.transaction(async (sql) => {
    await lockAudiences(sql);
    const tables = await tablesWithUsers(sql);
    const removed = await countRows(sql, tables, user_id, 'SELECT FROM % WHERE user_id = $1');
    const known = listed || Object.keys(removed).length > 0 || (await erasedAmong(sql, [user_id])).size > 0;
    if (!known)
      throw new HeraldError(`Herald holds nothing about ${user_id}. Check the spelling.`, { status: 404 });
    if (dry_run) return { user_id, removed };

    await refuseWhileSending(sql, user_id);
    await markErased(sql, user_id, actor, clock());
    await eraseFromAudit(sql, user_id);
    await eraseFromAnswers(sql, user_id);
    const rooms = await sql.query<{ room_id: string }>('SELECT room_id FROM rooms WHERE user_id = $1', [
      user_id,
    ]);
    await countRows(sql, tables, user_id, 'DELETE FROM % WHERE user_id = $1 RETURNING 1');
    // An unknown room would be adopted again, and one that is not retired would be given to someone else.
    await sql.query('INSERT INTO rooms (room_id, retired) SELECT unnest($1::text[]), true', [
      rooms.map(({ room_id }) => room_id),
    ]);
    await sql.query(
      `UPDATE notices SET queue_cursor = (SELECT coalesce(max(user_id), '@') FROM accounts WHERE user_id < $1)
       WHERE queue_cursor = $1`,
      [user_id],
    );
    return { user_id, removed };
  });
}

/** From the catalogue, so that a table added later cannot be forgotten. The names are quoted for SQL. */
async function tablesWithUsers(sql: Sql): Promise<string[]> {
  return (await readTables(sql))
    .filter(({ columns }) => columns.some(({ name }) => name === 'user_id'))
    .map(({ name }) => quoteName(name));
}

/** Runs `statement` on each table, in place of its `%`. As one statement, foreign keys need no order. */
async function countRows(
  sql: Sql,
  tables: string[],
  userId: string,
  statement: string,
): Promise<Erasure['removed']> {
  const counts = await queryOne<Erasure['removed']>(
    sql,
    `WITH ${tables.map((table, index) => `t${index} AS (${statement.replace('%', table)})`).join(', ')}
     SELECT ${tables.map((table, index) => `(SELECT count(*) FROM t${index}) AS ${table}`).join(', ')}`,
    [userId],
  );
  return Object.fromEntries(Object.entries(counts).filter(([, count]) => count > 0));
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
