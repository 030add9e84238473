import type { Herald } from './herald.ts';
import type { MatrixEvent, TestUser } from './test-user.ts';
import { waitFor } from './wait-for.ts';

export interface Inbox {
  roomId: string;
  messages: MatrixEvent[];
  bodies: string[];
}

/** Every room that the user is invited to or in. */
export async function roomsOf(user: TestUser): Promise<string[]> {
  const { rooms } = await user.sync();
  return [...Object.keys(rooms?.invite ?? {}), ...Object.keys(rooms?.join ?? {})];
}

/** Waits for the user's room, and fails if they have more than one. */
export async function onlyRoomOf(user: TestUser): Promise<string> {
  const [roomId, ...others] = await waitFor(async () => {
    const rooms = await roomsOf(user);
    return rooms.length > 0 && rooms;
  });
  if (!roomId || others.length > 0) throw new Error(`${user.id} has ${others.length + 1} rooms.`);
  return roomId;
}

/** Joins the user's one room, and waits until it holds at least `count` messages. */
export async function readInbox(user: TestUser, count = 1): Promise<Inbox> {
  const roomId = await onlyRoomOf(user);
  await user.join(roomId);
  const messages = await waitFor(async () => {
    const found = await user.messages(roomId);
    return found.length >= count && found;
  });
  return { roomId, messages, bodies: messages.map(({ content }) => String(content.body)) };
}

export function linkIn(text: string | undefined): string {
  const link = /https?:\/\/\S+_matrix\/consent\?\S+/.exec(text ?? '')?.[0];
  if (!link) throw new Error(`There is no consent link in: ${text}`);
  return link;
}

/** Posts Synapse's three fields, as the page's form does. */
export function postAgreement(link: string, version: string): Promise<Response> {
  const url = new URL(link);
  const body = new URLSearchParams([...url.searchParams, ['v', version]]);
  return fetch(url.origin + url.pathname, { method: 'POST', body });
}

interface Progress {
  source: { polled_at: string | null; swept_at: string | null };
  deliveries: Record<string, number>;
  queueing: number;
}

/** Waits until Herald has read its source afresh and has nothing to send, so that "nothing came" means something. */
export async function settled(herald: Herald): Promise<void> {
  const progress = async (): Promise<Progress> => (await herald.api<Progress>('GET', '/status')).body;
  // The first sweep to end may have begun before now.
  for (let sweeps = 0; sweeps < 2; sweeps++) {
    const before = (await progress()).source.swept_at;
    await waitFor(async () => (await progress()).source.swept_at !== before);
  }
  await waitFor(async () => {
    const { deliveries, queueing } = await progress();
    return queueing === 0 && ['queued', 'sending', 'waiting'].every((state) => !deliveries[state]);
  });
}
