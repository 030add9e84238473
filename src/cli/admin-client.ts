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
    return (await this.request('GET', path)).json() as Promise<Sent<Reply>>;
  }

  async post<Reply>(path: string, body: unknown = {}): Promise<Sent<Reply>> {
    return (await this.request('POST', path, body)).json() as Promise<Sent<Reply>>;
  }

  async request(method: string, path: string, body?: unknown): Promise<Response> {
    const response = await fetch(this.url + ADMIN_API_PREFIX + path, {
      method,
      headers: {
        authorization: `Bearer ${this.#token}`,
        ...(body !== undefined && { 'content-type': 'application/json' }),
      },
      body: JSON.stringify(body),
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
}

export function accountPath(user: string): string {
  return `/accounts/${encodeURIComponent(user)}`;
}
