import { constants } from 'node:os';

export interface HeraldErrorOptions {
  status?: number;
  errcode?: string;
  cause?: unknown;
  /** With a 429. */
  retryAfterMs?: number;
}

const ERRCODES: Record<number, string> = {
  400: 'M_INVALID_PARAM',
  401: 'M_UNKNOWN_TOKEN',
  403: 'M_FORBIDDEN',
  404: 'M_NOT_FOUND',
  413: 'M_TOO_LARGE',
  429: 'M_LIMIT_EXCEEDED',
};

/** A failure whose message is written for a person: it is shown as it is, with no stack trace. */
export class HeraldError extends Error {
  readonly status: number;
  readonly errcode: string;
  readonly retryAfterMs: number | undefined;

  constructor(message: string, options: HeraldErrorOptions = {}) {
    super(message, { cause: options.cause });
    this.status = options.status ?? 400;
    this.errcode = options.errcode ?? ERRCODES[this.status] ?? 'M_UNKNOWN';
    this.retryAfterMs = options.retryAfterMs;
  }
}

/** Something that Herald depends on is down. That is logged where it is found, and need not be logged again. */
export class Outage extends Error {}

export function messageOf(error: unknown): string {
  // Node reports a refused connection to a name with several addresses this way, with no message.
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return typeof error === 'object' && error !== null && 'message' in error
    ? String(error.message)
    : String(error);
}

/** Without what PostgreSQL refuses to store, which a message from elsewhere may hold. */
export function printable(text: string): string {
  return text.replaceAll('\0', '').toWellFormed();
}

/** The `code` of a system or PostgreSQL error. */
export function codeOf(error: unknown): string | undefined {
  return typeof error === 'object' && error !== null && 'code' in error ? String(error.code) : undefined;
}

/** Whether the error, or any that caused it, says that a disk or a quota is full. */
export function isDiskFull(error: unknown): boolean {
  if (typeof error !== 'object' || error === null) return false;
  const { code, errno, cause } = error as NodeJS.ErrnoException;
  // Node.js 20 has no name for EDQUOT.
  return code === 'ENOSPC' || errno === -constants.errno.EDQUOT || isDiskFull(cause);
}
