// The `deliveries` table: one row per notice and user, which is both the queue and the record.
import type { Sql } from '../../db/database.ts';
import { rowsPerPiece } from '../../db/pieces.ts';
import { LEASE_MS } from '../../jobs/lease.ts';
import { codeOf } from '../../runtime/errors.ts';
import type { Obstacle } from './obstacles.ts';
import type { ReasonCode } from './reasons.ts';

/** A lower priority overtakes deliveries to other users, never an earlier one to the same user. */
export const PRIORITY = { single: -2, urgent: -1, active: 0, bulk: 1 } as const;

/** `waiting` ends by itself after a while, and `held` when it is released. The last three are final. */
export const STATES = ['queued', 'sending', 'waiting', 'held', 'sent', 'skipped', 'failed'] as const;
export type State = (typeof STATES)[number];

/** In SQL: the assignments that put a delivery back in the queue. */
export const REQUEUED = `state = 'queued', reason_code = NULL, reason_detail = NULL, finished_at = NULL, due_at = NULL`;

/** In SQL: an obstacle holds the delivery, and try-again.ts will queue it again. */
export const OBSTRUCTED = `state = 'held' AND obstacle IS NOT NULL`;

/** For `Task.due`: the deliveries that are queued, under way, or have waited long enough. Each is ordered as its index is. */
export const DELIVERIES_DUE = [
  `SELECT FROM deliveries WHERE state = 'queued' ORDER BY priority`,
  `SELECT FROM deliveries WHERE state = 'sending' ORDER BY user_id`,
  `SELECT FROM deliveries WHERE state = 'waiting' AND due_at <= now() ORDER BY due_at`,
];

const UNIQUE_VIOLATION = '23505';

export interface Delivery {
  id: number;
  notice_id: number;
  user_id: string;
  priority: number;
  /** Counts claims, and so tells the current claim from a stale one. */
  attempts: number;
  failures: number;
  /** An earlier attempt may have made a room, or reached it. */
  unsure: boolean;
  /** What held it, if it is being tried again. */
  obstacle: Obstacle | null;
}

/** Whether it goes ahead of a broadcast's deliveries. */
export function goesAhead({ priority }: Delivery): boolean {
  return priority < PRIORITY.bulk;
}

/** How an attempt ended. */
export interface Result {
  state: Exclude<State, 'sending'>;
  failures?: number;
  unsure?: boolean;
  reason?: ReasonCode;
  detail?: string;
  /** With `held`: it is to be tried again. */
  obstacle?: Obstacle;
  wait_ms?: number;
  room_id?: string;
  event_id?: string;
  finished_at?: Date;
}

export type Outcome = Result & Pick<Delivery, 'id' | 'user_id' | 'attempts'>;

/** Leases the next deliveries, at most one per user and only the user's oldest. */
export async function claim(
  sql: Sql,
  limit: number,
  upToPriority: number = PRIORITY.bulk,
): Promise<Delivery[]> {
  try {
    return await sql.query(
      // OFFSET 0 keeps the check per row; as a join it would read the whole queue for every claim.
      `WITH next AS (
         SELECT id FROM deliveries d
         WHERE state = 'queued' AND priority <= $3 AND NOT EXISTS (
           SELECT FROM deliveries e
           WHERE e.user_id = d.user_id
             AND (e.state = 'sending' OR (e.turn < d.turn AND e.state IN ('queued', 'waiting')))
           OFFSET 0)
         ORDER BY priority, turn, last_seen_at DESC NULLS LAST
         LIMIT $1 FOR UPDATE SKIP LOCKED
       ), claimed AS (
         UPDATE deliveries SET state = 'sending', attempts = attempts + 1, due_at = now() + $2 * interval '1 ms'
         WHERE id = ANY (ARRAY(SELECT id FROM next))
         RETURNING *
       )
       SELECT id, notice_id, user_id, priority, attempts, failures, unsure, obstacle FROM claimed
       ORDER BY priority, turn, last_seen_at DESC NULLS LAST`,
      [limit, LEASE_MS, upToPriority],
    );
  } catch (error) {
    // Another replica claimed a different delivery for one of these users at the same moment.
    if (codeOf(error) === UNIQUE_VIOLATION) return [];
    throw error;
  }
}

/** Extends leases, and returns the deliveries that no other worker has taken over. */
export async function renew(sql: Sql, deliveries: Delivery[]): Promise<Delivery[]> {
  const rows = await sql.query<{ place: number }>(
    `UPDATE deliveries d SET due_at = now() + $3 * interval '1 ms'
     FROM unnest($1::bigint[], $2::integer[]) WITH ORDINALITY AS c (id, attempts, place)
     WHERE d.id = c.id AND d.attempts = c.attempts AND d.state = 'sending'
     RETURNING c.place - 1 AS place`,
    [deliveries.map(({ id }) => id), deliveries.map(({ attempts }) => attempts), LEASE_MS],
  );
  return rows.map(({ place }) => deliveries[place]!);
}

/** An outcome is ignored if its delivery has been claimed again since. An obstacle stays until a try gets past it. */
export async function record(sql: Sql, outcomes: Outcome[]): Promise<void> {
  await sql.query(
    `UPDATE deliveries d SET state = o.state, reason_code = o.reason, reason_detail = o.detail,
       failures = coalesce(o.failures, d.failures), unsure = d.unsure OR o.unsure IS TRUE, room_id = o.room_id,
       event_id = o.event_id, finished_at = o.finished_at, due_at = now() + o.wait_ms * interval '1 ms',
       obstacle = CASE WHEN o.state IN ('queued', 'waiting') THEN d.obstacle ELSE o.obstacle END,
       obstructed_at = CASE WHEN o.state IN ('queued', 'waiting') OR o.obstacle IS NOT NULL THEN d.obstructed_at END
     FROM json_to_recordset($1::text::json) AS o (id bigint, attempts integer, state text, failures integer,
       unsure boolean, reason text, detail text, room_id text, event_id text, finished_at timestamptz, wait_ms float8,
       obstacle text)
     WHERE d.id = ANY ($2) AND d.id = o.id AND d.attempts = o.attempts AND d.state = 'sending'`,
    [JSON.stringify(outcomes), outcomes.map(({ id }) => id)],
  );
}

/** Queues again what has waited long enough, and what a dead or frozen worker held. Returns how many. */
export async function requeueDue(sql: Sql): Promise<number> {
  const rows = await sql.query(
    `UPDATE deliveries SET state = 'queued', due_at = NULL, unsure = unsure OR state = 'sending'
     WHERE id = ANY (ARRAY(SELECT id FROM deliveries WHERE state IN ('sending', 'waiting') AND due_at <= now()
                           ORDER BY due_at LIMIT ${rowsPerPiece(sql, 5000)} FOR UPDATE SKIP LOCKED))
     RETURNING 1`,
  );
  return rows.length;
}

/** For the embedded database, whose only other worker was this process's dead predecessor. */
export async function expireAllLeases(sql: Sql): Promise<void> {
  await sql.query(`UPDATE deliveries SET due_at = now() WHERE state = 'sending'`);
}

/** Makes these users' unsent deliveries urgent, so that an urgent one does not wait behind their earlier ones. */
export async function hurry(sql: Sql, userIds: string[]): Promise<void> {
  await sql.query(
    `UPDATE deliveries SET priority = $2
     WHERE user_id = ANY ($1) AND priority > $2 AND state IN ('queued', 'waiting', 'sending')`,
    [userIds, PRIORITY.urgent],
  );
}

/** Queues again what was held for these users for this reason, and returns how many. */
export async function release(sql: Sql, userIds: string[], reason: ReasonCode): Promise<number> {
  const rows = await sql.query(
    `UPDATE deliveries SET ${REQUEUED} WHERE state = 'held' AND reason_code = $2 AND user_id = ANY ($1) RETURNING 1`,
    [userIds, reason],
  );
  return rows.length;
}

export async function releaseAll(sql: Sql, reason: ReasonCode): Promise<void> {
  await sql.query(`UPDATE deliveries SET ${REQUEUED} WHERE state = 'held' AND reason_code = $1`, [reason]);
}

/**
 * Queues again what was sent to a room that the user turns out to be unable to read. While a delivery to them is
 * under way, which may yet end up in that room, it does nothing and returns false.
 */
export async function sendAgain(sql: Sql, userId: string, roomId: string, since: Date): Promise<boolean> {
  const sending = await sql.query(`SELECT FROM deliveries WHERE user_id = $1 AND state = 'sending'`, [
    userId,
  ]);
  if (sending.length > 0) return false;
  await sql.query(
    `UPDATE deliveries SET ${REQUEUED}, room_id = NULL, event_id = NULL
     WHERE user_id = $1 AND room_id = $2 AND state = 'sent' AND finished_at >= $3`,
    [userId, roomId, since],
  );
  return true;
}

/** Whether any replica has a delivery under way. */
export async function isSending(sql: Sql): Promise<boolean> {
  const query = `SELECT FROM deliveries WHERE state = 'sending' LIMIT 1`;
  return (await sql.query(query, [], { prepare: true })).length > 0;
}

export async function hasDeliverySince(sql: Sql, userId: string, since: Date): Promise<boolean> {
  const rows = await sql.query(
    // An edit, retraction or unpinning is nothing new to read.
    `SELECT FROM deliveries d JOIN notices n ON n.id = d.notice_id
     WHERE user_id = $1 AND n.parent_id IS NULL AND (d.state = 'sending' OR (d.state = 'sent' AND finished_at > $2))`,
    [userId, since],
  );
  return rows.length > 0;
}

/** When each of these events was sent, by event id. Those that are no notice to that user are left out. */
export async function whenSent(
  sql: Sql,
  events: { user_id: string; event_id: string }[],
): Promise<Map<string, Date>> {
  const rows = await sql.query<{ event_id: string; finished_at: Date }>(
    `SELECT d.event_id, d.finished_at FROM json_to_recordset($1::text::json) AS e (user_id text, event_id text)
     JOIN deliveries d ON d.user_id = e.user_id AND d.event_id = e.event_id`,
    [JSON.stringify(events)],
  );
  return new Map(rows.map((row) => [row.event_id, row.finished_at]));
}
