import type { Herald } from './herald.ts';
import { roomsOf } from './inbox.ts';
import type { Settings } from './overrides.ts';
import { startProxy, type FaultProxy } from './proxy.ts';
import { successOf } from './request.ts';
import { startStack, type Stack, type StackOptions } from './stack.ts';
import type { Synapse } from './synapse.ts';
import { TestUser, type MatrixEvent } from './test-user.ts';
import { waitFor } from './wait-for.ts';

export interface RoomStory extends Stack {
  proxy: FaultProxy;
  /** The notices user, for looking into rooms that their users have not joined. */
  notices: TestUser;
  restartWith(config: Settings): Promise<void>;
  /** Makes an account, and sends it a notice that says "first". */
  notified(localpart: string): Promise<TestUser>;
}

/** A Herald with no policy, which reaches Synapse through a proxy. */
export async function startRoomStory(options: StackOptions): Promise<RoomStory> {
  const stack = await startStack({ ...options, startHerald: false });
  const { herald, synapse } = stack;
  const proxy = await startProxy(synapse.url);
  herald.configure({ user_consent: null, homeserver: { url: proxy.url } });
  await herald.start();
  return {
    ...stack,
    proxy,
    notices: new TestUser(synapse.url, stack.noticesUserId, herald.asToken),
    async restartWith(config) {
      await herald.stop();
      herald.configure(config);
      await herald.start();
    },
    async notified(localpart) {
      const user = await synapse.createUser(localpart);
      await sendNotice(herald, [user], 'first');
      return user;
    },
    async stop() {
      await stack.stop();
      await proxy.stop();
    },
  };
}

/** Returns the notice's id. */
export async function sendNotice(
  herald: Herald,
  users: TestUser[],
  body: string,
  more = {},
): Promise<number> {
  const request = { users: users.map(({ id }) => id), body, ...more };
  return (await successOf(herald.api<{ id: number }>('POST', '/notices', request))).id;
}

/** Synapse can answer 500 for a room that was active a moment ago, so this tries until it works. */
export async function purge({ admin }: Synapse, roomId: string): Promise<void> {
  const path = `/_synapse/admin/v1/rooms/${encodeURIComponent(roomId)}`;
  await waitFor(() => successOf(admin.request('DELETE', path, { purge: true })));
}

export function stateOf(user: TestUser, roomId: string): Promise<MatrixEvent[]> {
  return successOf(user.request<MatrixEvent[]>('GET', `/rooms/${encodeURIComponent(roomId)}/state`));
}

/** The ids of all that the notices user has sent in a room. */
export async function ownEventsIn(notices: TestUser, roomId: string): Promise<unknown[]> {
  const path = `/rooms/${encodeURIComponent(roomId)}/messages?dir=f&limit=100`;
  const { chunk } = await successOf(notices.request<{ chunk: MatrixEvent[] }>('GET', path));
  return chunk.filter(({ sender }) => sender === notices.id).map(({ event_id }) => event_id);
}

/** Waits until a user has this notice, and returns the room that holds it. */
export function roomWithNotice(notices: TestUser, user: TestUser, body: string): Promise<string> {
  return waitFor(async () => {
    for (const roomId of await roomsOf(user))
      if ((await notices.messages(roomId)).some(({ content }) => content.body === body)) return roomId;
    return false;
  });
}

/** What a client shows of a room, under the config's names. What it does not show is left out. */
export function lookOf(state: MatrixEvent[], noticesUserId: string): Record<string, unknown> {
  const content = (type: string, key = ''): MatrixEvent['content'] =>
    state.find((event) => event.type === type && event.state_key === key)?.content ?? {};
  const look = {
    system_mxid_display_name: content('m.room.member', noticesUserId).displayname,
    system_mxid_avatar_url: content('m.room.member', noticesUserId).avatar_url,
    room_name: content('m.room.name').name,
    room_topic: content('m.room.topic').topic,
    room_avatar_url: content('m.room.avatar').url,
    encryption: content('m.room.encryption').algorithm,
  };
  return Object.fromEntries(Object.entries(look).filter(([, value]) => value));
}
