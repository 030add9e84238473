import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Page } from '../db/paging.ts';
import { backOff } from '../jobs/back-off.ts';
import { codeOf, HeraldError, messageOf } from '../runtime/errors.ts';
import { ADMIN_API_PREFIX, STILL_RUNNING } from '../http/tokens.ts';

const FIRST_RETRY_MS = 500;
const MAX_RETRIES = 4;
const WAIT_MS = 1000;
const MAX_WAITS = 600;
const NEVER_SENT = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|ERR_INVALID_URL|UND_ERR_CONNECT_TIMEOUT)$/;

class NoReply extends HeraldError {}

/** What a value looks like after a trip through JSON. */
export type Sent<Value> = Value extends Date
  ? string
  : Value extends object
    ? { [Key in keyof Value]: Sent<Value[Key]> }
    : Value;

export class AdminClient {
  readonly url: string;
  readonly #token: string;

  constructor(url: string, token: string) {
    this.url = url.replace(/\/+$/, '');
    this.#token = token;
  }

  get<Reply>(path: string): Promise<Sent<Reply>> {
    return this.exchange('GET', path, undefined, this.readJson<Reply>);
  }

  post<Reply>(path: string, body: unknown = {}): Promise<Sent<Reply>> {
    return this.exchange('POST', path, body, this.readJson<Reply>);
  }

  delete<Reply>(path: string): Promise<Sent<Reply>> {
    return this.exchange('DELETE', path, undefined, this.readJson<Reply>);
  }

  /** Returns the response unread. */
  request(method: string, path: string, body?: unknown): Promise<Response> {
    return this.exchange(method, path, body, (response) => Promise.resolve(response));
  }

  /** The items of a paged list, a page at a time. The next is asked for only when the last is used up. */
  async *pages<Item>(path: string, query: Query = {}): AsyncGenerator<Sent<Item>[]> {
    for (let from: Query[string] | null = query.from; from !== null;) {
      const page: Sent<Page<Item>> = await this.get<Page<Item>>(withQuery(path, { ...query, from }));
      yield page.items;
      from = page.next;
    }
  }

  /**
   * Sends bytes as they are, and any other body as JSON. A POST whose reply is lost is sent again under the same
   * key, so it is carried out once.
   */
  private async exchange<Result>(
    method: string,
    path: string,
    body: unknown,
    read: (response: Response) => Promise<Result>,
  ): Promise<Result> {
    if (!path.startsWith('/')) throw new HeraldError(`The path ${path} must start with a slash.`);
    const isFile = body instanceof Uint8Array;
    const init = {
      method,
      headers: {
        authorization: `Bearer ${this.#token}`,
        ...(method === 'POST' && { 'idempotency-key': randomUUID() }),
        ...(body !== undefined && {
          'content-type': isFile ? 'application/octet-stream' : 'application/json',
        }),
      },
      body: isFile ? body : JSON.stringify(body),
    };
    let losses = 0;
    for (let waits = 0; ;) {
      try {
        return await read(await this.fetchOnce(path, init));
      } catch (error) {
        const running = error instanceof HeraldError && error.errcode === STILL_RUNNING;
        if (method !== 'POST' || !(running || error instanceof NoReply)) throw error;
        if (losses === 0 && NEVER_SENT.test(codeOf(error.cause) ?? '')) throw error;
        const pause = running
          ? waits++ < MAX_WAITS && WAIT_MS
          : losses++ < MAX_RETRIES && backOff(losses, FIRST_RETRY_MS);
        if (!pause) {
          const advice = 'The request may have been carried out: check `herald audit` before you repeat it.';
          throw new HeraldError(`${error.message}\n${advice}`, { status: 503, cause: error });
        }
        await sleep(pause);
      }
    }
  }

  private async fetchOnce(path: string, init: RequestInit): Promise<Response> {
    const response = await fetch(this.url + ADMIN_API_PREFIX + path, init).catch((error: Error) => {
      const cause = error.cause ?? error;
      // Such an error quotes the header that fetch refused, and with it the token.
      if (!error.cause) throw new HeraldError(`The token, or the URL ${this.url}, is malformed. Check both.`);
      const message = `Cannot reach Herald at ${this.url} (${messageOf(cause)}). Is \`herald serve\` running?`;
      throw new NoReply(message, { status: 503, cause });
    });
    if (response.ok) return response;
    const { status } = response;
    const reply = (await response.json().catch(() => ({}))) as { error?: string; errcode?: string };
    if (reply.error) throw new HeraldError(reply.error, { status, errcode: reply.errcode });
    if (status === 413) {
      throw new HeraldError(
        `A proxy at ${this.url} refused the request as too large. Raise its limit (client_max_body_size in nginx).`,
        { status },
      );
    }
    // A reverse proxy reports a lost reply in this way.
    const Failure = status >= 502 && status <= 504 ? NoReply : HeraldError;
    throw new Failure(`${this.url} replied ${status}. Is that Herald's internal listener?`, { status });
  }

  private readonly readJson = <Reply>(response: Response): Promise<Sent<Reply>> =>
    (response.json() as Promise<Sent<Reply>>).catch((cause: unknown) => {
      const message = `The reply from ${this.url} was cut off, or is not Herald's. Try again.`;
      throw new NoReply(message, { status: 503, cause });
    });
}

export type Query = Record<string, string | string[] | number | boolean | undefined>;

export function withQuery(path: string, query: Query): string {
  const given = Object.entries(query).flatMap(([key, values]) =>
    [values ?? []].flat().map((value): [string, string] => [key, String(value)]),
  );
  return `${path}?${new URLSearchParams(given)}`;
}

/** A command's options as the admin API's fields, which have the same names: `--dry-run` is `dry_run`. */
export function asFields(options: object): Query {
  const { json: _, policyVersion: version, ...rest } = options as Query;
  const snakeCase = (name: string): string => name.replace(/[A-Z]/g, '_$&').toLowerCase();
  return Object.fromEntries(
    Object.entries({ ...rest, version }).map(([name, value]) => [snakeCase(name), value]),
  );
}

export function accountPath(user: string): string {
  return `/accounts/${encodeURIComponent(user)}`;
}
