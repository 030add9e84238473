// Who has just been active: reading that from the source, and storing it.
import type { Sql } from '../../db/database.ts';
import { later, type Clock } from '../../runtime/clock.ts';
import { BARRIERS, type AccountSource, type Activity } from './source.ts';

// Synapse records a client that stays open about every two minutes, so a longer gap than this is an absence.
const AWAY_MS = 300_000;
// The first look goes back far enough to find every client that is open.
const LOOK_BACK_MS = 180_000;
// Synapse writes activity in batches every 5 s, so a row can appear after later ones.
const OVERLAP_MS = 20_000;
const MOST_AT_ONCE = 5000;
/** A slow source rests this many times as long as it took to reply. */
const REST_FACTOR = 20;

// Someone who stays online is stored every two minutes at most.
const IS_NEWS = `(s.last_seen_at >= s.at - CASE WHEN s.came_back THEN interval '0' ELSE interval '2 min' END) IS NOT TRUE`;
// Where the source reports no activity at all, nothing is stored: one date would make all others look dormant.
const SOURCE_GIVES_ACTIVITY = `(SELECT last_seen_at FROM accounts ORDER BY last_seen_at DESC NULLS LAST LIMIT 1) IS NOT NULL`;

export interface Sighting extends Activity {
  /** They have just opened their client, rather than kept it open. Left out if only their stored activity can tell. */
  came_back?: boolean;
}

/** Follows the source's record of activity, and hands on each entry once. */
export class ActivityReader {
  private readThrough = 0;
  private handedOn = new Map<string, number>();
  private nextAt = 0;
  private tookMs = 0;

  constructor(
    private readonly source: AccountSource,
    private readonly clock: Clock,
    private readonly everyMs: number,
  ) {}

  /** Does nothing if it is too soon. If `handle` throws, the same entries are read again. */
  async poll(handle: (found: Activity[]) => Promise<void>): Promise<void> {
    const now = this.clock().getTime();
    if (now < this.nextAt) return;
    const since = new Date(Math.max(this.readThrough - OVERLAP_MS, now - LOOK_BACK_MS));
    const found = (await this.source.activeSince?.(since, MOST_AT_ONCE)) ?? [];
    const tookMs = this.clock().getTime() - now;
    // By the quicker of two replies, so that one hiccup causes no long rest.
    this.nextAt = now + Math.max(this.everyMs, REST_FACTOR * Math.min(tookMs, this.tookMs));
    this.tookMs = tookMs;

    const fresh = found.filter(({ user_id, at }) => this.handedOn.get(user_id) !== at.getTime());
    if (fresh.length > 0) await handle(fresh);
    this.handedOn = new Map(found.map(({ user_id, at }) => [user_id, at.getTime()]));
    // By the source's own times, in case its clock is behind Herald's.
    this.readThrough = Math.min(Math.max(this.readThrough, ...this.handedOn.values()), now);
  }
}

/**
 * Stores when these users were seen, except in a row that is locked, where waiting could deadlock. Returns all whom
 * Herald knows, each with `came_back` filled in.
 */
export async function noteSeen(
  sql: Sql,
  sightings: Sighting[],
): Promise<(Required<Sighting> & { has_barrier: boolean })[]> {
  const entries = sightings.map((each) => ({ ...each, away_if_before: later(each.at, -AWAY_MS) }));
  return sql.query(
    `WITH seen AS (
       SELECT user_id, s.at, last_seen_at, ${BARRIERS.join(' OR ')} AS has_barrier,
         coalesce(s.came_back, last_seen_at < s.away_if_before, true) AS came_back
       FROM json_to_recordset($1::text::json)
           AS s (user_id text COLLATE "C", at timestamptz, came_back boolean, away_if_before timestamptz)
         JOIN accounts USING (user_id)
       WHERE accounts.user_id = ANY ($2)
     ), news AS (
       SELECT s.user_id, s.at FROM seen s,
         LATERAL (SELECT FROM accounts WHERE user_id = s.user_id FOR NO KEY UPDATE SKIP LOCKED) unlocked
       WHERE ${IS_NEWS} AND ${SOURCE_GIVES_ACTIVITY}
     ), stored AS (
       UPDATE accounts a SET last_seen_at = n.at FROM news n WHERE a.user_id = ANY ($2) AND a.user_id = n.user_id
     )
     SELECT user_id, at, came_back, has_barrier FROM seen`,
    [JSON.stringify(entries), sightings.map(({ user_id }) => user_id)],
  );
}
