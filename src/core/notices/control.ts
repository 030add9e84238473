import type { Clock } from '../../runtime/clock.ts';
import { queryOne, type Database, type Sql } from '../../db/database.ts';
import { piecesOf, rowsPerPiece } from '../../db/pieces.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { amend, end, isOver, MOVED_PER_PIECE, moveDeliveries } from './lifecycle.ts';
import { asEdit, parseMessage } from './message.ts';
import { lockNotice, type Notice } from './notice.ts';
import type { MessageRequest } from './request-shape.ts';

const LONG_EVENT_ID = '$'.repeat(255);

export interface ControlParts {
  db: Database;
  clock: Clock;
  wake: () => void;
  dispatcher?: { reconsider(): void };
}

/** Answers the id of the notice to watch: a new one if the act is carried out by deliveries of its own. */
type Act = (sql: Sql, notice: Notice, actor: string, now: Date) => Promise<number | void>;

const setState =
  (state: 'active' | 'paused'): Act =>
  async (sql, notice) => {
    refuseIfOver(notice);
    await sql.query('UPDATE notices SET state = $2 WHERE id = $1', [notice.id, state]);
  };

export const ACTS = {
  pause: setState('paused'),
  resume: setState('active'),
  async cancel(sql, notice, actor, now) {
    if (notice.policy_id !== null)
      throw conflict(notice, 'is about consent, so it can be paused but not cancelled.');
    if (notice.kind === 'welcome')
      throw conflict(notice, 'is the welcome. Pause it, or remove it from the config.');
    if (!isOver(notice)) await end(sql, notice, 'cancelled', actor, now);
  },
  // `control` queues the deliveries, which may be too many for one transaction.
  retry: async (_sql, notice) => refuseIfOver(notice),
  async retract(sql, notice, actor, now) {
    requireAnnouncement(notice, 'retracted');
    if (notice.message?.format === 'event' && notice.message.state_key !== undefined) {
      throw conflict(notice, 'is a state event. Send a new one in its place.');
    }
    const children = await sql.query<Notice>('SELECT id, kind, state FROM notices WHERE parent_id = $1', [
      notice.id,
    ]);
    const earlier = children.find((child) => child.kind === 'retraction' && !isOver(child));
    if (earlier) return earlier.id;
    for (const edit of children.filter(({ kind }) => kind === 'edit'))
      await end(sql, edit, 'retracted', actor, now);
    await end(sql, notice, 'retracted', actor, now);
    return amend(sql, notice, 'retraction', actor, now);
  },
} satisfies Record<string, Act>;

/** Those who have not been sent the notice get the new text, and the rest a Matrix edit. */
export function editTo(request: MessageRequest): Act {
  const message = JSON.stringify(parseMessage(request, (content) => asEdit(content, LONG_EVENT_ID)));
  return async (sql, notice, actor, now) => {
    requireAnnouncement(notice, 'edited');
    if (notice.state === 'retracted') refuseIfOver(notice);
    if (
      notice.message?.format === 'event' &&
      (notice.message.type !== 'm.room.message' || notice.message.state_key !== undefined)
    ) {
      throw conflict(notice, 'is not a message, so it cannot be edited.');
    }
    if (JSON.stringify(notice.message) === message) {
      const [latest] = await sql.query<Notice>(
        `SELECT id, state FROM notices WHERE parent_id = $1 AND kind = 'edit' ORDER BY id DESC LIMIT 1`,
        [notice.id],
      );
      if (!latest) throw conflict(notice, 'already says exactly that.');
      if (!isOver(latest)) return latest.id;
    }
    await sql.query('UPDATE notices SET message = $2::text::json, revision = revision + 1 WHERE id = $1', [
      notice.id,
      message,
    ]);
    return amend(sql, notice, 'edit', actor, now);
  };
}

/** Every act is safe to repeat. */
export async function control(
  { db, clock, wake, dispatcher }: ControlParts,
  id: number,
  act: Act,
  actor: string,
): Promise<number> {
  const limit = rowsPerPiece(db, MOVED_PER_PIECE);
  const watch = await db.transaction(async (sql) => {
    const other = await act(sql, await lockNotice(sql, id), actor, clock());
    await moveDeliveries(sql, id, clock(), limit);
    return other ?? id;
  });
  if (act === ACTS.retry) await queueAgain(db, id, clock(), limit);
  dispatcher?.reconsider();
  wake();
  return watch;
}

/** The ids are read first, so that a delivery which fails again meanwhile is not retried twice. */
async function queueAgain(db: Database, noticeId: number, now: Date, limit: number): Promise<void> {
  const setBack = `state IN ('failed', 'waiting')`;
  const { ids } = await queryOne<{ ids: number[] | null }>(
    db,
    `SELECT json_agg(id) AS ids FROM deliveries WHERE notice_id = $1 AND ${setBack}`,
    [noticeId],
  );
  for (const piece of piecesOf(ids ?? [], limit)) {
    await db.transaction(async (sql) => {
      await lockNotice(sql, noticeId);
      await sql.query(
        `UPDATE deliveries SET state = 'queued', failures = 0, reason = NULL, finished_at = NULL, due_at = NULL
         WHERE id = ANY ($1) AND ${setBack}`,
        [piece],
      );
      // The notice may be paused, or have ended meanwhile.
      await moveDeliveries(sql, noticeId, now, limit);
    });
  }
}

function requireAnnouncement(notice: Notice, done: string): void {
  if (notice.kind !== 'announcement')
    throw conflict(notice, `is of the kind ${notice.kind}. Only an announcement can be ${done}.`);
}

function refuseIfOver(notice: Notice): void {
  if (isOver(notice)) throw conflict(notice, `is ${notice.state}, which is final. Send a new one.`);
}

function conflict({ id }: Notice, problem: string): HeraldError {
  return new HeraldError(`Notice ${id} ${problem}`, { status: 409 });
}
