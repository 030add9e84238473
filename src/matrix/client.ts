import type { ParsedUrlQueryInput } from 'node:querystring';
import {
  doHttpRequest,
  LogService,
  MatrixClient,
  MatrixError,
  setRequestFn,
  type DoHttpRequestOpts,
} from 'matrix-bot-sdk';
import { Agent, type Dispatcher } from 'undici';
import type { Config } from '../config/load.ts';
import { isJsonObject } from '../text/json.ts';
import { errorFromNetwork, HomeserverError } from './error.ts';

const DEFAULT_RATE_LIMIT_WAIT_MS = 1000;
const MAX_RATE_LIMIT_WAIT_MS = 3_600_000;
const MAX_QUOTED_CHARACTERS = 300;
/** For requests that find out whether something works, and so must not wait long. */
export const PROBE_TIMEOUT_MS = 10_000;

// The SDK's own log quotes request and reply bodies, which hold personal links.
const discard = (): void => undefined;
LogService.setLogger({ trace: discard, debug: discard, info: discard, warn: discard, error: discard });

// Left to itself, the SDK sends through the older copy of undici inside Node.js, at nearly twice the CPU a request.
const agent = new Agent();
setRequestFn((url: URL, options: Omit<Dispatcher.RequestOptions, 'path'>) =>
  agent.request({ origin: url.origin, path: url.pathname + url.search, ...options }),
);

// A proxy's page can come with any status. The SDK would return it if that is 200, and else throw the raw response.
const CHECK_REPLY: DoHttpRequestOpts = {
  errorHandler: ({ statusCode, headers }, body: unknown) =>
    statusCode < 300 && typeof body === 'object' && body !== null
      ? undefined
      : errorFromReply(statusCode, body, headers['retry-after']),
};

type Method = Parameters<MatrixClient['doRequest']>[0];

/** The SDK's client, with Herald's timeout on every call, and a `HomeserverError` for every failure. */
export class Client extends MatrixClient {
  constructor(
    server: Config['homeserver'],
    token = '',
    private readonly timeoutMs = server.request_timeout,
  ) {
    super(server.url, token);
  }

  /** For a route that the SDK has no fitting call for. */
  request<Reply>(method: Method, path: string, body?: object, query?: ParsedUrlQueryInput): Promise<Reply> {
    return this.doRequest(method, path, query, body);
  }

  /** Sends these headers and no token. The SDK's client can send no header of the caller's. */
  postWithHeaders<Reply>(path: string, body: object, headers: Record<string, string>): Promise<Reply> {
    const options = [this.timeoutMs, false, undefined, false, CHECK_REPLY] as const;
    const reply = doHttpRequest(this.homeserverUrl, 'POST', path, null, body, headers, ...options);
    return reply.catch(rethrow) as Promise<Reply>;
  }

  // Every call of the SDK ends here.
  override doRequest(
    ...[method, path, query, body, , , contentType]: Parameters<MatrixClient['doRequest']>
  ): Promise<never> {
    return super
      .doRequest(method, path, query, body, this.timeoutMs, false, contentType, false, CHECK_REPLY)
      .catch(rethrow) as Promise<never>;
  }
}

/** A tagged template for request paths that keeps each value inside its own segment. */
export function path(parts: TemplateStringsArray, ...values: string[]): string {
  return parts.reduce((whole, part, index) => whole + encodeURIComponent(values[index - 1] ?? '') + part);
}

/** The SDK returns a reply's field without looking at it, and a missing id must not be stored as a success. */
export function required(value: unknown, field: string): string {
  if (typeof value !== 'string') throw new HomeserverError(`the homeserver's reply has no ${field}`);
  return value;
}

export function errorFromReply(
  status: number,
  body: unknown,
  retryAfter?: string | string[],
): HomeserverError {
  const fields = (isJsonObject(body) ? body : {}) as MatrixError['body'];
  const error = new MatrixError(fields, status, { 'retry-after': retryAfter?.toString() });
  const errcode = typeof error.errcode === 'string' ? error.errcode : undefined;
  const text = errcode
    ? error.message.slice(0, MAX_QUOTED_CHARACTERS)
    : 'with something other than Matrix JSON (a proxy, or the wrong address?)';
  // The SDK prefers the header, which Synapse rounds up to whole seconds.
  const wait = [fields.retry_after_ms, error.retryAfterMs].find((ms) => typeof ms === 'number' && ms > 0);
  const retryAfterMs =
    status === 429 ? Math.min(wait ?? DEFAULT_RATE_LIMIT_WAIT_MS, MAX_RATE_LIMIT_WAIT_MS) : undefined;
  return new HomeserverError(`the homeserver answered ${status} ${text}`, { status, errcode, retryAfterMs });
}

function rethrow(error: unknown): never {
  throw error instanceof HomeserverError ? error : errorFromNetwork(error);
}
