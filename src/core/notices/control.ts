// What an admin can do to a notice. Every action is safe to repeat.
import { queryOne, type Database, type Sql } from '../../db/database.ts';
import { piecesOf, rowsPerPiece } from '../../db/pieces.ts';
import type { Clock } from '../../runtime/clock.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { OBSTRUCTED, REQUEUED } from '../delivery/index.ts';
import { endNotice, MOVED_PER_PIECE, moveDeliveries, openAmendment, type Change } from './lifecycle.ts';
import { asEdit, parseMessage } from './message.ts';
import { amendmentsOf, isOver, lockNotice, type Notice } from './notice.ts';
import type { MessageRequest } from './request-shape.ts';

const LONG_EVENT_ID = '$'.repeat(255);

export interface ControlParts {
  db: Database;
  clock: Clock;
  wake: () => void;
  dispatcher?: { reconsider(): void };
}

export type ActionName = 'pause' | 'resume' | 'cancel' | 'retry' | 'retract' | 'edit';
/** Returns the id of an amendment, if the action is carried out by one. */
export type Action = (sql: Sql, notice: Notice, by: Change) => Promise<number | void>;

/** Carries out an action, and returns the id of the notice that shows its progress. */
export async function control(
  parts: ControlParts,
  id: number,
  action: Action,
  actor: string,
): Promise<number> {
  const { db, clock } = parts;
  const limit = rowsPerPiece(db, MOVED_PER_PIECE);
  const amendment = await db.transaction(async (sql) => {
    const made = await action(sql, await lockNotice(sql, id), { actor, now: clock() });
    await moveDeliveries(sql, id, clock(), limit);
    return made;
  });
  if (action === ACTIONS.retry) await retryFailed(db, id, clock(), limit);
  parts.dispatcher?.reconsider();
  parts.wake();
  return amendment ?? id;
}

/** What is wrong with doing this to the notice, as the rest of a sentence about it. */
export function objectionTo(action: ActionName, notice: Notice): string | undefined {
  const { kind, state, message } = notice;
  const over = isOver(notice) ? `is ${state}, which is final. Send a new one.` : undefined;
  if (action === 'cancel') {
    if (notice.policy_id !== null) return 'is about consent, so it can be paused but not cancelled.';
    return kind === 'welcome' ? 'is the welcome. Pause it, or remove it from the config.' : undefined;
  }
  if (action !== 'edit' && action !== 'retract') return over;
  if (kind !== 'announcement') return `is of the kind ${kind}. Only an announcement can be ${action}ed.`;
  const event = message?.format === 'event' ? message : undefined;
  const isState = event?.state_key !== undefined;
  if (action === 'retract') return isState ? 'is a state event. Send a new one in its place.' : undefined;
  if (state === 'retracted') return over;
  if (isState || (event && event.type !== 'm.room.message'))
    return 'is not a message, so it cannot be edited.';
  return undefined;
}

export const ACTIONS: Record<Exclude<ActionName, 'edit'>, Action> = {
  pause: (sql, notice) => setState(sql, notice, 'paused'),
  resume: (sql, notice) => setState(sql, notice, 'active'),
  async cancel(sql, notice, by) {
    refuse(notice, objectionTo('cancel', notice));
    if (!isOver(notice)) await endNotice(sql, notice, 'cancelled', by);
  },
  // `control` queues the deliveries, which may be too many for one transaction.
  retry: async (_sql, notice) => refuse(notice, objectionTo('retry', notice)),
  async retract(sql, notice, by) {
    refuse(notice, objectionTo('retract', notice));
    const amendments = await amendmentsOf(sql, notice.id);
    const earlier = amendments.find((each) => each.kind === 'retraction' && !isOver(each));
    if (earlier) return earlier.id;
    const edits = amendments.filter(({ kind }) => kind === 'edit');
    for (const each of [...edits, notice]) await endNotice(sql, each, 'retracted', by);
    return openAmendment(sql, notice, 'retraction', by);
  },
};

/**
 * Those who have not been sent the notice get the new text, and the rest a Matrix edit. With `revision`, the edit
 * applies only to that revision, so that a form that was opened long ago cannot undo a newer edit.
 */
export function editTo(request: MessageRequest, revision?: string): Action {
  const message = JSON.stringify(parseMessage(request, (content) => asEdit(content, LONG_EVENT_ID)));
  return async (sql, notice, by) => {
    const same = JSON.stringify(notice.message) === message;
    if (!same && revision !== undefined && revision !== String(notice.revision)) {
      throw new HeraldError(
        'The notice was edited after you opened this form, so nothing was sent. Read what it says now, and send your edit again if it is still needed.',
        { status: 409 },
      );
    }
    refuse(notice, objectionTo('edit', notice));
    if (same) {
      const latest = (await amendmentsOf(sql, notice.id)).find(({ kind }) => kind === 'edit');
      if (!latest) refuse(notice, 'already says exactly that.');
      else if (!isOver(latest)) return latest.id;
    }
    const update = 'UPDATE notices SET message = $2::text::json, revision = revision + 1 WHERE id = $1';
    await sql.query(update, [notice.id, message]);
    return openAmendment(sql, notice, 'edit', by);
  };
}

async function setState(sql: Sql, notice: Notice, state: 'active' | 'paused'): Promise<void> {
  refuse(notice, objectionTo('pause', notice));
  await sql.query('UPDATE notices SET state = $2 WHERE id = $1', [notice.id, state]);
}

/** The ids are read first, so that a delivery which fails again meanwhile is not retried twice. */
async function retryFailed(db: Database, noticeId: number, now: Date, limit: number): Promise<void> {
  const failed = `(state IN ('failed', 'waiting') OR ${OBSTRUCTED})`;
  const query = `SELECT json_agg(id) AS ids FROM deliveries WHERE notice_id = $1 AND ${failed}`;
  const { ids } = await queryOne<{ ids: number[] | null }>(db, query, [noticeId]);
  for (const piece of piecesOf(ids ?? [], limit)) {
    await db.transaction(async (sql) => {
      await lockNotice(sql, noticeId);
      await sql.query(`UPDATE deliveries SET ${REQUEUED}, failures = 0 WHERE id = ANY ($1) AND ${failed}`, [
        piece,
      ]);
      // The notice may be paused, or have ended meanwhile.
      await moveDeliveries(sql, noticeId, now, limit);
    });
  }
}

function refuse({ id }: Notice, objection: string | undefined): void {
  if (objection) throw new HeraldError(`Notice ${id} ${objection}`, { status: 409 });
}
