// Which accounts Synapse may have to be told about. A job only has the relay look, so one too many is harmless.
import { idsOf, withAudiencesLocked } from '../../core/accounts/index.ts';
import type { AddedEntry } from '../../core/ledger/index.ts';
import { CONFIG_POLICY_ID } from '../../core/policies/index.ts';
import type { Database, Sql } from '../../db/database.ts';
import { rowsPerPiece } from '../../db/pieces.ts';
import { readSetting, writeSetting } from '../../db/settings.ts';
import { Queue } from '../../jobs/queue.ts';
import { takeOutranked } from './posts.ts';
import { whoMeets, type Target } from './target.ts';

const SETTING = 'relay';
const SLICE = 2000;
export const SYNAPSE_SOURCES = ['synapse_database', 'synapse_admin_api'];

export interface Progress {
  waiting_since: string;
  /** How many posts Synapse has accepted without the agreement being read back. */
  posts?: number;
}

/** The pass over the ledger that finds earlier agreements, once for each version that Synapse asks for. */
interface Sweep {
  target: string;
  done: boolean;
  /** The last user id that it reached. Left out at its start. */
  after?: string | undefined;
}

export const relayQueue = new Queue<Progress>({
  name: 'relay',
  failure: 'An agreement was not relayed',
  batch: 40,
  concurrency: 4,
  firstRetryMs: 500,
  newestFirst: true,
});

export function queueRelays(sql: Sql, userIds: string[], now: Date): Promise<void> {
  const payload = { waiting_since: now.toISOString() };
  const jobs = userIds.map((user_id) => ({ key: user_id, user_id, payload }));
  return relayQueue.add(sql, jobs, now);
}

export function relayNewAgreements(sql: Sql, entries: AddedEntry[], now: Date): Promise<void> {
  const lacking = entries.filter(
    ({ policy_id, action, method }) =>
      policy_id === CONFIG_POLICY_ID && action === 'accept' && !SYNAPSE_SOURCES.includes(method),
  );
  return queueRelays(sql, idsOf(lacking), now);
}

/** Nothing is queued while the relay is off. Without its sweep, it goes through the whole ledger when turned on. */
export async function resetRelay(sql: Sql): Promise<void> {
  await sql.query(`WITH sweep AS (DELETE FROM settings WHERE name = $1) DELETE FROM jobs WHERE queue = $2`, [
    SETTING,
    relayQueue.settings.name,
  ]);
  await takeOutranked(sql);
}

/** Queues the next slice of the sweep for this target. Returns false if the sweep was done already. */
export async function sweepSlice(db: Database, target: Target, now: Date): Promise<boolean> {
  const name = JSON.stringify([target.version, target.floor]);
  const stored = await readSetting<Sweep>(db, SETTING);
  // A new version in Synapse blocks everyone again, those who agreed to it here beforehand included.
  const { done, after }: Partial<Sweep> = stored?.target === name ? stored : {};
  if (done) return false;
  const size = rowsPerPiece(db, SLICE);
  const slice = await db.query<{ user_id: string; held: boolean | null }>(
    `SELECT user_id, (
       SELECT version = $4 AND method = ANY ($5) FROM ledger
       WHERE user_id = users.user_id AND policy_id = $3 AND action = 'accept' ORDER BY id DESC LIMIT 1) AS held
     FROM (SELECT DISTINCT user_id FROM ledger WHERE user_id > $1 ORDER BY user_id LIMIT $2) users ORDER BY user_id`,
    [after ?? '', size, CONFIG_POLICY_ID, target.version, SYNAPSE_SOURCES],
  );
  const lacking = await whoMeets(db, target, idsOf(slice.filter(({ held }) => !held)));
  const next = slice.length < size ? { done: true } : { done: false, after: slice.at(-1)?.user_id };
  // An import writes many of these jobs too, and could deadlock with this.
  await withAudiencesLocked(db, async (sql) => {
    // A version that outranked the last target may not outrank this one.
    const outranked = after === undefined ? await takeOutranked(sql) : [];
    await queueRelays(sql, [...lacking, ...outranked], now);
    await writeSetting(sql, SETTING, { target: name, ...next } satisfies Sweep);
  });
  return true;
}
