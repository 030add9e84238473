import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';

export interface Received {
  path: string;
  headers: IncomingHttpHeaders;
  body: unknown;
}

export interface JsonServer {
  url: string;
  received: Received[];
  /** Replace it to change the answers. */
  answer: (request: Received) => { status?: number; body?: unknown; headers?: Record<string, string> };
  stop(): void;
}

/** Stands in for a service of the admin's own, such as an SMS webhook. */
export async function startJsonServer(): Promise<JsonServer> {
  async function respond(incoming: IncomingMessage, reply: ServerResponse): Promise<void> {
    const body: unknown = JSON.parse((await text(incoming)) || 'null');
    const request = { path: incoming.url ?? '', headers: incoming.headers, body };
    handle.received.push(request);
    const { status = 200, headers, body: answer = {} } = handle.answer(request);
    reply.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(answer));
  }
  const server = createServer((incoming, reply) => void respond(incoming, reply));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const handle: JsonServer = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    received: [],
    answer: () => ({}),
    stop: () => server.close().closeAllConnections(),
  };
  return handle;
}
