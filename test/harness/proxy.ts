import { once } from 'node:events';
import { createServer, request, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';

export interface ProxiedRequest {
  method: string;
  /** Decoded, and without the query. */
  path: string;
  body: string;
  /** When it arrived, by `performance.now()`. */
  at: number;
}

export type Action =
  | 'pass'
  /** Never answers, and never forwards. */
  | 'hang'
  /** Forwards, and closes the connection once the homeserver has answered. */
  | 'drop reply'
  /** Forwards, and closes the connection half-way through the reply. */
  | 'cut reply'
  /** Forwards with a token that the homeserver does not know. */
  | 'spoil token'
  /** Forwards once this has resolved, even if the caller is gone by then. */
  | { forwardAfter: () => Promise<unknown> }
  /** Forwards, calls this with the homeserver's status, and closes the connection once it has resolved. */
  | { dropReplyAfter: (status: number) => Promise<unknown> }
  /** A body that is not a string is sent as JSON. */
  | { status: number; body?: unknown; headers?: Record<string, string> }
  /** Forwards to another loopback server. */
  | { to: string };

/** Answers nothing to leave the request to the next rule. */
export type Rule = (request: ProxiedRequest) => Action | false | undefined;

export async function startProxy(target: string): Promise<FaultProxy> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  return new FaultProxy(server, target);
}

/** Stands between Herald and a real homeserver. What no rule takes is passed on. */
export class FaultProxy {
  readonly url: string;
  /** Every request since the last `reset`. */
  requests: ProxiedRequest[] = [];
  private rules: { rule: Rule; left: number }[] = [];

  constructor(
    private readonly server: Server,
    private readonly target: string,
  ) {
    this.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    server.on('request', (incoming, reply) => void this.handle(incoming, reply).catch(() => reply.destroy()));
  }

  /** Earlier rules come first. A rule ends once it has taken `times` requests. */
  add(rule: Rule, { times = Infinity } = {}): void {
    this.rules.push({ rule, left: times });
  }

  reset(): void {
    this.rules = [];
    this.requests = [];
  }

  async stop(): Promise<void> {
    this.server.close().closeAllConnections();
    await once(this.server, 'close');
  }

  private async handle(incoming: IncomingMessage, reply: ServerResponse): Promise<void> {
    const { method = 'GET', url = '/', headers } = incoming;
    const body = await buffer(incoming);
    const path = decodeURIComponent(url.replace(/\?.*/, ''));
    const action = this.decide({ method, path, body: body.toString(), at: performance.now() });
    if (action === 'hang') return;
    if (typeof action === 'object' && 'status' in action) {
      const isText = typeof action.body === 'string';
      reply.writeHead(action.status, {
        'content-type': isText ? 'text/html' : 'application/json',
        ...action.headers,
      });
      return void reply.end(isText ? action.body : JSON.stringify(action.body ?? {}));
    }
    const detail = typeof action === 'object' ? action : { to: this.target };
    if ('forwardAfter' in detail) await detail.forwardAfter();
    if (action === 'spoil token') headers.authorization = 'Bearer revoked';
    const target = 'to' in detail ? detail.to : this.target;
    const outgoing = request(target, { method, path: url, headers, agent: false }).end(body);
    const [answer] = (await once(outgoing, 'response')) as [IncomingMessage];
    const [status, answerBody] = [answer.statusCode ?? 502, await buffer(answer)];
    if ('dropReplyAfter' in detail) await detail.dropReplyAfter(status);
    if (action === 'drop reply' || 'dropReplyAfter' in detail) return void reply.destroy();
    reply.writeHead(status, answer.headers);
    if (action === 'cut reply')
      reply.write(answerBody.subarray(0, answerBody.length / 2), () => reply.destroy());
    else reply.end(answerBody);
  }

  private decide(seen: ProxiedRequest): Action {
    this.requests.push(seen);
    for (const entry of this.rules) {
      const action = entry.left > 0 && entry.rule(seen);
      if (!action) continue;
      entry.left--;
      return action;
    }
    return 'pass';
  }
}
