import { lockAudiences } from '../accounts/index.ts';
import { queryOne, type Database, type Sql } from '../../db/database.ts';
import { rowsPerPiece } from '../../db/pieces.ts';
import { hurry, PRIORITY } from '../delivery/index.ts';
import { lockNotice, NOT_SENDING, standstill, type Notice, type NoticeState } from './notice.ts';
import { BEING_QUEUED } from './queueing.ts';

export const MOVED_PER_PIECE = 5000;

// Not while an earlier broadcast is being queued, or those whom it has yet to reach would get the two out of order.
const STARTING = `state = 'active' AND NOT started AND starts_at <= $1
  AND NOT EXISTS (SELECT FROM notices WHERE ${BEING_QUEUED})`;
const EXPIRING = `state IN ('active', 'paused') AND until <= $1`;

/** Starts and expires notices whose time has come, and moves one batch of deliveries. Answers whether it did anything. */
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
  await db.transaction(async (sql) => {
    await lockAudiences(sql);
    const notice = await lockNotice(sql, due.id);
    if (!isOver(notice) && notice.until && notice.until <= now) await end(sql, notice, 'expired', null, now);
    await sql.query(
      `UPDATE notices SET started = true, moving = true, turn = DEFAULT, standing = pattern IS NOT NULL AND until IS NOT NULL,
         queue_cursor = CASE WHEN pattern IS NOT NULL THEN '' END
       WHERE id = $2 AND ${STARTING}`,
      [now, notice.id],
    );
    await moveDeliveries(sql, notice.id, now, rowsPerPiece(db, MOVED_PER_PIECE));
  });
  return true;
}

export function isOver({ state }: Notice): boolean {
  return state !== 'active' && state !== 'paused';
}

/** Stops a notice for good. A retraction unpins by itself. */
export async function end(
  sql: Sql,
  notice: Notice,
  state: NoticeState,
  actor: string | null,
  now: Date,
): Promise<void> {
  await sql.query(
    'UPDATE notices SET state = $2, standing = false, queue_cursor = NULL, moving = true WHERE id = $1',
    [notice.id, state],
  );
  if (notice.pin && notice.parent_id === null && notice.started && state !== 'retracted')
    await amend(sql, notice, 'unpinning', actor, now);
}

/** Opens the notice that carries a change to those who were sent `parent`, and answers its id. */
export async function amend(
  sql: Sql,
  parent: Notice,
  kind: 'edit' | 'retraction' | 'unpinning',
  actor: string | null,
  now: Date,
): Promise<number> {
  const { id } = await queryOne<{ id: number }>(
    sql,
    `INSERT INTO notices (kind, parent_id, message, pin, priority, audience, queue_cursor, created_by, created_at)
     SELECT $2, id, CASE WHEN $2 = 'edit' THEN message END, pin AND $2 = 'retraction', priority,
       'those sent notice ' || id, '', $3, $4
     FROM notices WHERE id = $1 RETURNING id`,
    [parent.id, kind, actor, now],
  );
  return id;
}

/** Brings a batch of a notice's unsent deliveries into line with its state. The rest follow from `advanceNotices`. */
export async function moveDeliveries(sql: Sql, noticeId: number, now: Date, limit: number): Promise<void> {
  const notice = await lockNotice(sql, noticeId);
  const stopped = standstill(notice, now);
  const [from, to] = !stopped
    ? [
        `state = 'held' AND reason IN ('${NOT_SENDING.paused}', '${NOT_SENDING.scheduled}')`,
        `state = 'queued', turn = (SELECT turn FROM notices WHERE id = $1)`,
      ]
    : stopped.final
      ? // One that may have been sent goes to the dispatcher, which looks in the room before it skips.
        [
          `state IN ('queued', 'waiting', 'held') AND (state = 'held' OR NOT unsure)`,
          `state = CASE WHEN unsure THEN 'queued' ELSE 'skipped' END`,
        ]
      : [`state IN ('queued', 'waiting')`, `state = 'held'`];
  const moved = await sql.query<{ user_id: string }>(
    `UPDATE deliveries SET ${to}, reason = $2, finished_at = $3, due_at = NULL
     WHERE id = ANY (ARRAY(SELECT id FROM deliveries WHERE notice_id = $1 AND ${from} LIMIT ${limit} FOR UPDATE))
     RETURNING user_id`,
    [noticeId, stopped?.reason ?? null, stopped?.final ? now : null],
  );
  if (!stopped && notice.priority <= PRIORITY.urgent)
    await hurry(
      sql,
      moved.map(({ user_id }) => user_id),
    );
  await sql.query('UPDATE notices SET moving = $2 WHERE id = $1', [noticeId, moved.length === limit]);
}
