import { queryOne, type Sql } from '../../db/database.ts';
import { readSetting, writeSetting } from '../../db/settings.ts';
import { readTaskReports } from '../../jobs/runner.ts';
import { later } from '../../runtime/clock.ts';
import { relayQueue } from './queue.ts';
import { publishedVersions } from './target.ts';

const TOLD_AT = 'synapse.told_at';
const STUCK_AFTER_MS = 300_000;

/** How Herald and Synapse's own consent feature are working together. */
export interface TakeoverStatus {
  /** The versions of `privacy_policy`, in publication order. */
  versions: { version: string; asks: boolean }[];
  /** When Herald last saw that Synapse had sent a consent notice of its own. */
  synapse_told_at: string | null;
  relays: { waiting: number; stuck: number; problem: string | null };
}

/** Synapse keeps no time for its own consent notices, so Herald notes when it last saw a new one. */
export function noteSynapseNotice(sql: Sql, now: Date): Promise<void> {
  return writeSetting(sql, TOLD_AT, now);
}

export async function readTakeoverStatus(sql: Sql, now: Date): Promise<TakeoverStatus> {
  const { name } = relayQueue.settings;
  const relays = await queryOne<TakeoverStatus['relays']>(
    sql,
    `SELECT count(key) AS waiting, min(problem) AS problem,
       count(*) FILTER (WHERE problem IS NOT NULL OR (payload ->> 'waiting_since')::timestamptz < $2) AS stuck
     FROM (SELECT * FROM jobs WHERE queue = $1) j
       FULL JOIN (SELECT * FROM relays WHERE outranked_version IS NOT NULL) r USING (user_id),
       coalesce(last_error, 'Synapse asks for ' || outranked_version || ', but holds a newer version for ' || user_id) problem`,
    [name, later(now, -STUCK_AFTER_MS)],
  );
  // While the task itself fails, every agreement that waits is stuck.
  const problem = (await readTaskReports(sql)).find((task) => task.name === name && task.failing)?.last_error;
  return {
    versions: await publishedVersions(sql),
    synapse_told_at: (await readSetting<string>(sql, TOLD_AT)) ?? null,
    relays: problem ? { ...relays, stuck: Math.max(relays.waiting, relays.stuck), problem } : relays,
  };
}
