// This file must not import the SDK: commands that never call the homeserver load it too.
import { HeraldError, messageOf } from '../runtime/errors.ts';

export interface Reply {
  status: number;
  errcode?: string | undefined;
  retryAfterMs?: number | undefined;
}

/** A request to the homeserver that failed. `reply` is missing when none came. */
export class HomeserverError extends HeraldError {
  constructor(
    message: string,
    readonly reply?: Reply,
  ) {
    super(message, { status: 502 });
  }

  /** The homeserver itself said no to this request, so nothing was done and trying again will not help. */
  get refused(): boolean {
    const { status = 0, errcode } = this.reply ?? {};
    if (status === 413) return true;
    return errcode !== undefined && status >= 400 && status < 500 && ![401, 408, 429].includes(status);
  }
}

export function errorFromNetwork(error: unknown): HomeserverError {
  return new HomeserverError(`the homeserver did not answer (${messageOf(error)})`);
}

/** What the homeserver replied, if this error is a reply of its. */
export function replyOf(error: unknown): Reply | undefined {
  return error instanceof HomeserverError ? error.reply : undefined;
}

export function isRefusal(error: unknown, ...statuses: number[]): error is HomeserverError {
  if (!(error instanceof HomeserverError && error.refused)) return false;
  return statuses.length === 0 || statuses.includes(error.reply?.status ?? 0);
}

/** A request that a proxy sent to the wrong worker gets a 404 too, which says nothing about the thing asked for. */
export function isMisrouted(error: unknown): boolean {
  return replyOf(error)?.errcode === 'M_UNRECOGNIZED';
}

/** Synapse has no error code for a blocked room, only these words. */
export function saysBlocked(error: unknown): boolean {
  return isRefusal(error, 403) && error.message.includes('room has been blocked');
}

export function isBadToken(error: unknown): boolean {
  return replyOf(error)?.status === 401;
}

/** The homeserver lacks this route, or it or a proxy keeps the route from Herald. */
export function isHidden(error: unknown): boolean {
  const status = replyOf(error)?.status;
  return status !== undefined && (status < 500 || status === 501) && status !== 408 && status !== 429;
}

/** For `.catch`: turns a refusal with one of these statuses, or with any if none is given, into undefined. */
export function ifRefused(...statuses: number[]): (error: unknown) => undefined {
  return (error) => {
    if (isRefusal(error, ...statuses) && (statuses.length === 0 || !isMisrouted(error))) return undefined;
    throw error;
  };
}

/** For `.catch`: turns a hidden route into undefined. */
export function ifHidden(error: unknown): undefined {
  if (isHidden(error)) return undefined;
  throw error;
}

/** How long the homeserver asked Herald to wait, if the error is a rate limit. */
export function rateLimitWait(error: unknown): number | undefined {
  return replyOf(error)?.retryAfterMs;
}
