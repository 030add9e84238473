// The deliveries that an admin should hear of: those that failed lately, and those that are to be tried again.
import type { Sql } from '../../db/database.ts';
import { DAY_MS, later } from '../../runtime/clock.ts';
import { REASON_COLUMNS, withReason, type StoredReason } from '../delivery/index.ts';

export const FAILURE_DAYS = 30;

// One branch for each partial index. An obstacle to a consent notice is counted among the unreachable instead.
const SETBACKS = `(
  SELECT * FROM deliveries WHERE state = 'failed' AND finished_at > $1
  UNION ALL SELECT * FROM deliveries WHERE state = 'waiting' AND failures > 0 AND obstacle IS NULL
  UNION ALL SELECT * FROM deliveries WHERE state = 'held' AND obstacle IS NOT NULL AND obstructed_at > $1
    AND notice_id NOT IN (SELECT id FROM notices WHERE kind = 'consent')
) setbacks`;

/** The deliveries of one notice that are in one state for one reason. */
export interface Setback {
  notice_id: number;
  state: 'failed' | 'waiting' | 'held';
  reason: string | null;
  count: number;
}

/** The largest groups first. */
export async function listSetbacks(sql: Sql, now: Date, limit: number): Promise<Setback[]> {
  const rows = await sql.query<Omit<Setback, 'reason'> & StoredReason>(
    `SELECT notice_id, state, ${REASON_COLUMNS}, count(*) FROM ${SETBACKS}
     GROUP BY 1, 2, 3, 4 ORDER BY count(*) DESC, notice_id DESC, reason_detail LIMIT $2`,
    [since(now), limit],
  );
  return rows.map(withReason);
}

/** The commonest reason over all notices, with the latest notice that has it. `total` counts every reason. */
export async function commonestSetback(sql: Sql, now: Date): Promise<(Setback & { total: number }) | null> {
  const rows = await sql.query<Omit<Setback, 'reason'> & StoredReason & { total: number }>(
    `SELECT max(notice_id) AS notice_id, state, ${REASON_COLUMNS}, count(*), (sum(count(*)) OVER ())::bigint AS total
     FROM ${SETBACKS} GROUP BY 2, 3, 4 ORDER BY count(*) DESC, 1 DESC LIMIT 1`,
    [since(now)],
  );
  return rows.map(withReason)[0] ?? null;
}

function since(now: Date): Date {
  return later(now, -FAILURE_DAYS * DAY_MS);
}
