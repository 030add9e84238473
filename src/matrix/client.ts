import type { ParsedUrlQueryInput } from 'node:querystring';
import { LogService, MatrixClient } from 'matrix-bot-sdk';
import { errorFromNetwork, errorFromReply, HomeserverError } from './error.ts';

// The SDK's own log quotes request and reply bodies, which hold personal links.
const discard = (): void => undefined;
LogService.setLogger({ trace: discard, debug: discard, info: discard, warn: discard, error: discard });

export type Method = 'GET' | 'POST' | 'PUT' | 'DELETE';

export interface RequestOptions {
  query?: ParsedUrlQueryInput;
  body?: unknown;
  contentType?: string;
  timeoutMs?: number;
}

/** Talks to the homeserver with one token. Every failure is a `HomeserverError`. */
export class Client {
  private readonly sdk: MatrixClient;

  constructor(
    url: string,
    token: string,
    private readonly timeoutMs: number,
  ) {
    this.sdk = new MatrixClient(url, token);
  }

  async request<Body>(method: Method, path: string, options: RequestOptions = {}): Promise<Body> {
    const { query, body, contentType, timeoutMs = this.timeoutMs } = options;
    try {
      return (await this.sdk.doRequest(method, path, query, body, timeoutMs, false, contentType, false, {
        // A proxy's page can come with any status, 200 included.
        errorHandler: ({ statusCode, headers }, reply: unknown) =>
          statusCode < 300 && typeof reply === 'object' && reply !== null
            ? undefined
            : errorFromReply(statusCode, reply, headers['retry-after']),
      })) as Body;
    } catch (error) {
      throw error instanceof HomeserverError ? error : errorFromNetwork(error);
    }
  }
}

/** A tagged template for request paths that keeps each value inside its own segment. */
export function path(parts: TemplateStringsArray, ...values: string[]): string {
  return parts.reduce((whole, part, index) => whole + encodeURIComponent(values[index - 1] ?? '') + part);
}
