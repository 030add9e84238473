// A notice starts, pauses or ends by a change to its one row, which the planner obeys at once. Its deliveries are
// moved to match afterwards, a piece at a time, for as long as its `moving` is set.
import { queryOne, type Database, type Sql } from '../../db/database.ts';
import { rowsPerPiece } from '../../db/pieces.ts';
import { idsOf, withAudiencesLocked } from '../accounts/index.ts';
import { hurry, OBSTRUCTED, PRIORITY } from '../delivery/index.ts';
import { isOver, lockNotice, whyStopped, type Notice } from './notice.ts';
import { BEING_QUEUED } from './queueing.ts';

export const MOVED_PER_PIECE = 5000;
/** In SQL: the assignments after which a notice gains no more recipients. */
export const CLOSED = `standing = false, queue_state = 'idle', queued_through = NULL`;

// Not while an earlier broadcast is being queued, or those whom it has yet to reach would get the two out of order.
const STARTING = `state = 'active' AND NOT started AND starts_at <= $1
  AND NOT EXISTS (SELECT FROM notices WHERE ${BEING_QUEUED})`;
const EXPIRING = `state IN ('active', 'paused') AND until <= $1`;

/** For `Task.due`: the notices for which `advanceNotices` or `queueNextSlice` has something to do. */
export const NOTICES_DUE = [EXPIRING, STARTING, 'moving', BEING_QUEUED].map(
  (condition) => `SELECT FROM notices WHERE ${condition}`,
);

const MOVES = {
  resume: {
    from: `state = 'held' AND reason_code IN ('notice_paused', 'notice_scheduled')`,
    to: `state = 'queued', turn = (SELECT turn FROM notices WHERE id = $1)`,
  },
  hold: { from: `(state IN ('queued', 'waiting') OR ${OBSTRUCTED})`, to: `state = 'held'` },
  // One that may have been sent goes to the dispatcher, which looks in the room before it skips.
  skip: {
    from: `state IN ('queued', 'waiting', 'held') AND (state = 'held' OR NOT unsure)`,
    to: `state = CASE WHEN unsure THEN 'queued' ELSE 'skipped' END`,
  },
};

/** Who changes a notice, and when. The actor is null when its time has run out. */
export interface Change {
  actor: string | null;
  now: Date;
}

/** Starts or expires a notice whose time has come, and moves one piece of deliveries. Returns whether it did any. */
export async function advanceNotices(db: Database, now: Date): Promise<boolean> {
  const [due] = await db.query<{ id: number }>(
    `SELECT id FROM (
       (SELECT id, 1 AS rank FROM notices WHERE ${EXPIRING} LIMIT 1) UNION ALL
       (SELECT id, 2 FROM notices WHERE ${STARTING} ORDER BY starts_at, id LIMIT 1) UNION ALL
       (SELECT id, 3 FROM notices WHERE moving LIMIT 1)
     ) due ORDER BY rank LIMIT 1`,
    [now],
  );
  if (!due) return false;
  await withAudiencesLocked(db, async (sql) => {
    const notice = await lockNotice(sql, due.id);
    if (!isOver(notice) && notice.until && notice.until <= now)
      await endNotice(sql, notice, 'expired', { actor: null, now });
    await sql.query(
      `UPDATE notices SET started = true, moving = true, turn = DEFAULT, standing = pattern IS NOT NULL AND until IS NOT NULL,
         queue_state = CASE WHEN pattern IS NULL THEN 'idle' ELSE 'starting' END
       WHERE id = $2 AND ${STARTING}`,
      [now, notice.id],
    );
    await moveDeliveries(sql, notice.id, now, rowsPerPiece(db, MOVED_PER_PIECE));
  });
  return true;
}

/** Stops a notice for good, and has it unpinned. A retraction unpins by itself. */
export async function endNotice(sql: Sql, notice: Notice, state: Notice['state'], by: Change): Promise<void> {
  await sql.query(`UPDATE notices SET state = $2, ${CLOSED}, moving = true WHERE id = $1`, [
    notice.id,
    state,
  ]);
  if (notice.pin && notice.parent_id === null && notice.started && state !== 'retracted')
    await openAmendment(sql, notice, 'unpinning', by);
}

/** Makes the notice that carries a change to those who were sent `parent`, and returns its id. */
export async function openAmendment(
  sql: Sql,
  parent: Notice,
  kind: 'edit' | 'retraction' | 'unpinning',
  { actor, now }: Change,
): Promise<number> {
  const { id } = await queryOne<{ id: number }>(
    sql,
    `INSERT INTO notices (kind, parent_id, message, pin, priority, audience, queue_state, created_by, created_at)
     SELECT $2, id, CASE WHEN $2 = 'edit' THEN message END, pin AND $2 = 'retraction', priority,
       'those sent notice ' || id, 'starting', $3, $4
     FROM notices WHERE id = $1 RETURNING id`,
    [parent.id, kind, actor, now],
  );
  return id;
}

/** Brings a piece of a notice's unsent deliveries into line with its state. `advanceNotices` moves the rest. */
export async function moveDeliveries(sql: Sql, noticeId: number, now: Date, limit: number): Promise<void> {
  const notice = await lockNotice(sql, noticeId);
  const stopped = whyStopped(notice, now);
  const { from, to } = !stopped ? MOVES.resume : stopped.final ? MOVES.skip : MOVES.hold;
  const moved = await sql.query<{ user_id: string }>(
    `UPDATE deliveries SET ${to}, reason_code = $2, reason_detail = NULL, finished_at = $3, due_at = NULL,
       obstacle = NULL, obstructed_at = NULL
     WHERE id = ANY (ARRAY(SELECT id FROM deliveries WHERE notice_id = $1 AND ${from} LIMIT ${limit} FOR UPDATE))
     RETURNING user_id`,
    [noticeId, stopped?.reason ?? null, stopped?.final ? now : null],
  );
  if (!stopped && notice.priority <= PRIORITY.urgent) await hurry(sql, idsOf(moved));
  await sql.query('UPDATE notices SET moving = $2 WHERE id = $1', [noticeId, moved.length === limit]);
}
