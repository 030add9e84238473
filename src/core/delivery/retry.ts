import { backOff } from '../../jobs/back-off.ts';
import { HomeserverError, isMisrouted, isRefusal, rateLimitWait } from '../../matrix/error.ts';
import { messageOf } from '../../runtime/errors.ts';
import { InviteRefused, NoUsableRoom, RoomGone } from '../rooms/index.ts';
import type { Result } from './outbox.ts';
import { quotedReply, type ReasonCode } from './reasons.ts';

interface RetryState {
  failures: number;
  maxAttempts: number;
  /** The homeserver replies to other requests, so the fault lies with this delivery. */
  homeserverUp: boolean;
  /** Where it would fail, it is held and tried again. */
  neverFails?: boolean;
  /** This was a try of a delivery that had been held. */
  wasHeld?: boolean;
}

/** What becomes of a delivery after an error. Rate limits and outages never use up its attempts. */
export function afterError(
  error: unknown,
  { failures, maxAttempts, homeserverUp, neverFails, wasHeld }: RetryState,
): Result {
  const why = { reason: reasonFor(error), detail: messageOf(error) };
  const wait_ms = rateLimitWait(error);
  if (wait_ms !== undefined) return { ...why, state: 'waiting', failures, wait_ms };
  // A request that was routed to the wrong worker is tried again, since the admin can put that right.
  if (isRefusal(error) && !isMisrouted(error)) {
    if (!neverFails) return { ...why, state: 'failed', failures: failures + 1 };
    const obstacle = error instanceof InviteRefused ? 'invite_refused' : 'homeserver_refused';
    return { ...why, state: 'held', failures, obstacle };
  }
  // Anything else may have come after the homeserver acted.
  if (!homeserverUp) return { ...why, state: 'queued', failures, unsure: true };
  const failed = { ...why, failures: failures + 1, unsure: true };
  if (failed.failures >= maxAttempts)
    return neverFails ? { ...failed, state: 'held', obstacle: 'errors' } : { ...failed, state: 'failed' };
  // The next attempt makes a new room, and has nothing to wait for.
  if (error instanceof RoomGone) return { ...failed, state: 'queued' };
  // Waiting would keep the user's later deliveries back.
  if (neverFails && wasHeld) return { ...failed, state: 'held', obstacle: 'errors' };
  return { ...failed, state: 'waiting', wait_ms: backOff(failed.failures, 1000) };
}

function reasonFor(error: unknown): ReasonCode {
  if (error instanceof HomeserverError) return error.reply ? 'homeserver_error' : 'homeserver_unreachable';
  return error instanceof RoomGone || error instanceof NoUsableRoom ? 'room_gone' : 'other_error';
}

/** Why a delivery failed, in one of few values, for a metric's label. The detail itself can quote users and rooms. */
export function failureLabel({ reason, detail = '' }: Result): string {
  if (reason !== 'homeserver_error') return reason === 'homeserver_unreachable' ? 'no_answer' : 'other';
  const { status, errcode = '' } = quotedReply(detail);
  return /^M_[A-Z_]+/.exec(errcode)?.[0] ?? `http_${status}`;
}
