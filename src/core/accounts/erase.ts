import { z } from 'zod';
import { quoteName, readTables } from '../../db/catalogue.ts';
import { queryOne, type Sql } from '../../db/database.ts';
import { addUp } from '../../db/pieces.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { localpartOf, requireLocalUserId } from '../../matrix/user-id.ts';
import { erasedAmong, markErased } from './erasures.ts';
import { mention, mentionsElsewhere, mentionsInRecords, namesOf } from './mentions.ts';
import type { AccountParts } from './mirror.ts';
import { withAudiencesLocked } from './store.ts';

export const erasure = z.object({
  user_id: z.string(),
  removed: z.record(z.string(), z.int()).describe('Rows by table. Empty if the person was erased before'),
  remaining: z
    .array(mention)
    .describe("What still holds the person's id, localpart, display name or address"),
});
export type Erasure = z.output<typeof erasure>;

/** Ends a dry run's transaction, so that it is rolled back. */
class DryRunDone extends Error {
  constructor(readonly erasure: Erasure) {
    super('A dry run');
  }
}

/** Removes a person's rows from every table that has a `user_id`, and reports what still names them. */
export async function eraseAccount(
  parts: AccountParts,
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
    if (!dry_run) await refuseWhileSending(sql, user_id);
    const erasedBefore = (await erasedAmong(sql, [user_id])).size > 0;
    await markErased(sql, user_id, actor, clock());
    await restartSweepsAt(sql, user_id);
    const counts = addUp(
      await mirror.parts.onErase(sql, user_id, names.possible),
      await deleteRows(sql, user_id),
    );
    const removed = Object.fromEntries(Object.entries(counts).filter(([, count]) => count > 0));
    if (!listed && !erasedBefore && Object.keys(removed).length === 0)
      throw new HeraldError(`Herald holds nothing about ${user_id}. Check the spelling.`, { status: 404 });
    const result = { user_id, removed, remaining: [...(await mentionsElsewhere(sql, names)), ...inRecords] };
    // A dry run does all of it, so that it cannot report anything other than the real one would.
    if (dry_run) throw new DryRunDone(result);
    return result;
  }

  return withAudiencesLocked(db, erase).catch((error: unknown) => {
    if (error instanceof DryRunDone) return error.erasure;
    throw error;
  });
}

/** The tables come from the catalogue, so that one added later cannot be forgotten. */
async function deleteRows(sql: Sql, userId: string): Promise<Erasure['removed']> {
  const tables = (await readTables(sql))
    .filter(({ columns }) => columns.some(({ name }) => name === 'user_id'))
    .map(({ name }) => quoteName(name));
  // As one statement, so that foreign keys need no order.
  return queryOne(
    sql,
    `WITH ${tables.map((table, index) => `t${index} AS (DELETE FROM ${table} WHERE user_id = $1 RETURNING 1)`).join(', ')}
     SELECT ${tables.map((table, index) => `(SELECT count(*) FROM t${index}) AS ${table}`).join(', ')}`,
    [userId],
  );
}

/** A sweep stores the last id that it reached. One that stopped at this person starts again, which is harmless. */
async function restartSweepsAt(sql: Sql, userId: string): Promise<void> {
  await sql.query(`UPDATE settings SET value = value - 'after' WHERE value ->> 'after' IN ($1, $2)`, [
    userId,
    localpartOf(userId),
  ]);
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
