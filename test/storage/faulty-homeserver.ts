import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

/**
 * Stands in for a homeserver whose sends fail on demand. Like a Synapse that has restarted, it remembers no
 * transaction id, so every repeated send shows as a second event. A user's room is `!NAME`.
 */
export async function startFaultyHomeserver(noticesUserId: string) {
  const events = [];
  const faults = new Map();

  async function handle(request) {
    const [, room, route] = /\/rooms\/!([^/]+)\/(\w+)/.exec(decodeURIComponent(request.url)) ?? [];
    if (homeserver.down) return { status: 502, body: 'Bad gateway' };
    if (route === 'messages')
      return { body: { chunk: events.filter((each) => each.room === room).reverse() } };
    if (route !== 'send') return { body: { user_id: noticesUserId } };

    const content = await json(request);
    const event = {
      room,
      content,
      event_id: `$${homeserver.sends.push(room)}`,
      origin_server_ts: Date.now(),
    };
    const accept = () => (events.push(event), { body: { event_id: event.event_id } });
    return (faults.get(room)?.shift() ?? accept)(accept);
  }

  async function respond(request, response) {
    const reply = await handle(request);
    if (!reply) return void response.destroy();
    response.writeHead(reply.status ?? 200, { 'content-type': 'application/json' });
    response.end(JSON.stringify(reply.body));
  }

  const server = createServer((request, response) => void respond(request, response));
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const homeserver = {
    url: `http://127.0.0.1:${server.address().port}`,
    down: false,
    /** The user of each request to send, in order. */
    sends: [],
    eventsOf: (name) => events.filter(({ room }) => room === name),
    /** Each function handles one of the user's next sends. It may call `accept`, and returns a reply or none. */
    onNextSends: (name, ...handlers) => faults.set(name, handlers),
    stop: () => server.close().closeAllConnections(),
  };
  return homeserver;
}
