import { HeraldError, messageOf } from '../runtime/errors.ts';

const DEFAULT_RATE_LIMIT_WAIT_MS = 1000;
const MAX_RATE_LIMIT_WAIT_MS = 3_600_000;
const MAX_QUOTED_CHARACTERS = 300;

export interface Reply {
  status: number;
  errcode?: string | undefined;
  retryAfterMs?: number | undefined;
}

/** A request to the homeserver that failed. `reply` is missing when no answer came. */
export class HomeserverError extends HeraldError {
  constructor(
    message: string,
    readonly reply?: Reply,
  ) {
    super(message, { status: 502 });
  }

  /** The homeserver itself said no to this request, so nothing was done and trying again will not help. */
  get refused(): boolean {
    const status = this.reply?.status ?? 0;
    if (status === 413) return true;
    return (
      this.reply?.errcode !== undefined && status >= 400 && status < 500 && ![401, 408, 429].includes(status)
    );
  }
}

export function isRefusal(error: unknown, ...statuses: number[]): error is HomeserverError {
  return (
    error instanceof HomeserverError &&
    error.refused &&
    (statuses.length === 0 || statuses.includes(error.reply?.status ?? 0))
  );
}

/** Synapse has no error code for a blocked room, only these words. */
export function saysBlocked(error: unknown): boolean {
  return isRefusal(error, 403) && error.message.includes('room has been blocked');
}

export function isBadToken(error: unknown): boolean {
  return error instanceof HomeserverError && error.reply?.status === 401;
}

/** For `.catch`: turns a refusal with one of these statuses into undefined. */
export function ifRefused(...statuses: number[]): (error: unknown) => undefined {
  return (error) => {
    // A request that a proxy sent to the wrong worker gets a 404 too, which says nothing about the thing asked for.
    const misrouted = statuses.length > 0 && isRefusal(error) && error.reply?.errcode === 'M_UNRECOGNIZED';
    if (isRefusal(error, ...statuses) && !misrouted) return undefined;
    throw error;
  };
}

/** The homeserver lacks this route, or it or a proxy keeps the route from Herald. */
export function isHidden(error: unknown): boolean {
  const status = error instanceof HomeserverError ? error.reply?.status : undefined;
  return status !== undefined && (status < 500 || status === 501) && status !== 408 && status !== 429;
}

/** For `.catch`: turns a hidden route into undefined. */
export function ifHidden(error: unknown): undefined {
  if (isHidden(error)) return undefined;
  throw error;
}

export function errorFromReply(status: number, body: unknown, retryAfter: unknown): HomeserverError {
  const fields = (typeof body === 'object' && body !== null ? body : {}) as Record<string, unknown>;
  const errcode = typeof fields.errcode === 'string' ? fields.errcode : undefined;
  const text = errcode
    ? `${errcode}: ${String(fields.error)}`.slice(0, MAX_QUOTED_CHARACTERS)
    : 'with something other than Matrix JSON (a proxy, or the wrong address?)';
  return new HomeserverError(`the homeserver answered ${status} ${text}`, {
    status,
    errcode,
    retryAfterMs: status === 429 ? waitAskedFor(retryAfter, fields.retry_after_ms) : undefined,
  });
}

export function errorFromNetwork(error: unknown): HomeserverError {
  return new HomeserverError(`the homeserver did not answer (${messageOf(error)})`);
}

function waitAskedFor(header: unknown, field: unknown): number {
  const fromHeader = /^\d+$/.test(String(header))
    ? Number(header) * 1000
    : Date.parse(String(header)) - Date.now();
  // The field is deprecated, but where both are sent the header is only the field rounded up.
  const wait = [field, fromHeader].find((ms): ms is number => typeof ms === 'number' && ms > 0);
  return Math.min(wait ?? DEFAULT_RATE_LIMIT_WAIT_MS, MAX_RATE_LIMIT_WAIT_MS);
}

/** How long the homeserver asked Herald to wait, if the error is a rate limit. */
export function rateLimitWait(error: unknown): number | undefined {
  return error instanceof HomeserverError ? error.reply?.retryAfterMs : undefined;
}
