import { later, type Clock } from '../runtime/clock.ts';
import { queryOne, type Sql } from '../db/database.ts';
import { readSetting } from '../db/settings.ts';
import type { AdminApi } from '../http/admin-api.ts';
import { takeoverStanding } from './shapes/consent.ts';
import { readRelayState } from '../integrations/relay/store.ts';
import { publishedVersions } from '../integrations/relay/target.ts';

const STUCK_AFTER_MS = 300_000;

/** How Herald stands with Synapse's own consent feature. */
export interface TakeoverStanding {
  /** The versions of `privacy_policy`, in publication order. */
  versions: { version: string; asks: boolean }[];
  /** When Herald last saw that Synapse had sent a consent notice of its own. */
  synapse_told_at: string | null;
  relays: { waiting: number; stuck: number; problem: string | null };
}

export async function readTakeoverStanding(sql: Sql, now: Date): Promise<TakeoverStanding> {
  const relays = await queryOne<TakeoverStanding['relays']>(
    sql,
    `SELECT count(due_at) AS waiting, min(problem) AS problem,
       count(*) FILTER (WHERE problem IS NOT NULL OR waiting_since < $1) AS stuck
     FROM relays WHERE due_at IS NOT NULL OR problem IS NOT NULL`,
    [later(now, -STUCK_AFTER_MS)],
  );
  const { problem } = await readRelayState(sql);
  return {
    versions: await publishedVersions(sql),
    synapse_told_at: (await readSetting<string>(sql, 'synapse.told_at')) ?? null,
    relays: problem ? { ...relays, stuck: Math.max(relays.waiting, relays.stuck), problem } : relays,
  };
}

export function takeoverRoutes(api: AdminApi, { db, clock }: { db: Sql; clock: Clock }): void {
  api.get(
    '/takeover',
    {
      schema: {
        summary: 'Count the agreements that Synapse still lacks',
        response: { 200: takeoverStanding },
      },
      config: { role: 'viewer' },
    },
    () => readTakeoverStanding(db, clock()),
  );
}
