import { messageOf } from '../errors.ts';
import { HomeserverError, isRefusal } from '../matrix/error.ts';
import type { Outcome } from './outbox.ts';

const MAX_BACKOFF_MS = 3_600_000;

export type Setback = Pick<Outcome, 'state' | 'failures' | 'reason' | 'wait_ms' | 'unsure'>;

export interface Circumstances {
  failures: number;
  maxAttempts: number;
  /** The homeserver answers other requests, so the fault lies with this delivery. */
  homeserverUp: boolean;
}

export function rateLimitWait(error: unknown): number | undefined {
  return error instanceof HomeserverError ? error.reply?.retryAfterMs : undefined;
}

/** What becomes of a delivery after an error. Rate limits and outages never use up its attempts. */
export function afterError(error: unknown, { failures, maxAttempts, homeserverUp }: Circumstances): Setback {
  const reason = messageOf(error).replaceAll('\0', '').toWellFormed();
  const told = rateLimitWait(error);
  if (told !== undefined) return { state: 'waiting', failures, reason, wait_ms: told };
  // A path that is not recognised was routed to the wrong worker, which the admin can put right.
  if (isRefusal(error) && error.reply?.errcode !== 'M_UNRECOGNIZED')
    return { state: 'failed', failures: failures + 1, reason };
  // Anything else may have come after the homeserver acted.
  if (!homeserverUp) return { state: 'queued', failures, reason, unsure: true };
  const failed = { failures: failures + 1, reason, unsure: true };
  if (failed.failures >= maxAttempts) return { ...failed, state: 'failed' };
  return { ...failed, state: 'waiting', wait_ms: Math.min(1000 * 2 ** failures, MAX_BACKOFF_MS) };
}
