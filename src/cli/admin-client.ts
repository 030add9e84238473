import type { Page } from '../http/paging.ts';
import { HeraldError, messageOf } from '../errors.ts';
import { ADMIN_API_PREFIX } from '../http/tokens.ts';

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

  async get<Reply>(path: string): Promise<Sent<Reply>> {
    return this.replyOf<Reply>(await this.request('GET', path));
  }

  async post<Reply>(path: string, body: unknown = {}): Promise<Sent<Reply>> {
    return this.replyOf<Reply>(await this.request('POST', path, body));
  }

  /** The items of a paged list, a page at a time. The next is asked for only when the last is used up. */
  async *pages<Item>(path: string, query: Query): AsyncGenerator<Sent<Item>[]> {
    let from: Query[string] | null = query.from;
    do {
      const page: Sent<Page<Item, string | number>> = await this.get<Page<Item, string | number>>(
        withQuery(path, { ...query, from }),
      );
      yield page.items as Sent<Item>[];
      from = page.next;
    } while (from !== null);
  }

  /** Sends bytes as they are, and any other body as JSON. */
  async request(method: string, path: string, body?: unknown): Promise<Response> {
    const isFile = body instanceof Uint8Array;
    const response = await fetch(this.url + ADMIN_API_PREFIX + path, {
      method,
      headers: {
        authorization: `Bearer ${this.#token}`,
        ...(body !== undefined && {
          'content-type': isFile ? 'application/octet-stream' : 'application/json',
        }),
      },
      body: isFile ? body : JSON.stringify(body),
    }).catch((error: unknown) => {
      const cause = messageOf((error as Error).cause ?? error);
      throw new HeraldError(`Cannot reach Herald at ${this.url} (${cause}). Is \`herald serve\` running?`, {
        status: 503,
      });
    });
    if (response.ok) return response;
    const reply = (await response.json().catch(() => ({}))) as { error?: string; errcode?: string };
    const message =
      reply.error ?? `${this.url} answered ${response.status}. Is that Herald's internal listener?`;
    throw new HeraldError(message, { status: response.status, errcode: reply.errcode });
  }

  private async replyOf<Reply>(response: Response): Promise<Sent<Reply>> {
    try {
      return (await response.json()) as Sent<Reply>;
    } catch (cause) {
      throw new HeraldError(`The answer from ${this.url} was cut off, or is not Herald's. Try again.`, {
        status: 503,
        cause,
      });
    }
  }
}

type Query = Record<string, string | number | boolean | undefined>;

export function withQuery(path: string, query: Query): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  return `${path}?${new URLSearchParams(given.map(([key, value]): [string, string] => [key, String(value)]))}`;
}

export function accountPath(user: string): string {
  return `/accounts/${encodeURIComponent(user)}`;
}
