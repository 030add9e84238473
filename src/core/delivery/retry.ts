import { backOff } from '../../jobs/back-off.ts';
import { messageOf, printable } from '../../runtime/errors.ts';
import { isRefusal, rateLimitWait } from '../../matrix/error.ts';
import type { Outcome } from './outbox.ts';

export type Setback = Pick<Outcome, 'state' | 'failures' | 'reason' | 'wait_ms' | 'unsure'>;

export interface Circumstances {
  failures: number;
  maxAttempts: number;
  /** The homeserver answers other requests, so the fault lies with this delivery. */
  homeserverUp: boolean;
}

/** What becomes of a delivery after an error. Rate limits and outages never use up its attempts. */
export function afterError(error: unknown, { failures, maxAttempts, homeserverUp }: Circumstances): Setback {
  const reason = printable(messageOf(error));
  const told = rateLimitWait(error);
  if (told !== undefined) return { state: 'waiting', failures, reason, wait_ms: told };
  // A path that is not recognised was routed to the wrong worker, which the admin can put right.
  if (isRefusal(error) && error.reply?.errcode !== 'M_UNRECOGNIZED')
    return { state: 'failed', failures: failures + 1, reason };
  // Anything else may have come after the homeserver acted.
  if (!homeserverUp) return { state: 'queued', failures, reason, unsure: true };
  const failed = { failures: failures + 1, reason, unsure: true };
  if (failed.failures >= maxAttempts) return { ...failed, state: 'failed' };
  return { ...failed, state: 'waiting', wait_ms: backOff(failed.failures, 1000) };
}

/** Why a delivery failed, in one of few values, for a metric's label. The detail itself can quote users and rooms. */
export function failureLabel({ reason = '' }: Outcome): string {
  const [, status, errcode] = /^the homeserver answered (\d+) (M_[A-Z_]+)?/.exec(reason) ?? [];
  if (status) return errcode ?? `http_${status}`;
  return reason.startsWith('the homeserver did not answer') ? 'no_answer' : 'other';
}
