import type { Homeserver } from '../../matrix/homeserver.ts';
import type { Changes } from './plan.ts';

const PINNED = 'm.room.pinned_events';

/** Unpins and redacts. Both are safe to repeat. */
export async function withdraw(
  homeserver: Homeserver,
  roomId: string,
  { unpin, redact = [] }: Changes,
  key: string,
): Promise<void> {
  if (unpin) await setPinned(homeserver, roomId, unpin, false);
  for (const [index, eventId] of redact.entries())
    await homeserver.redact(roomId, eventId, `${key}.${index}`);
}

/** Keeps the room's other pins, such as Synapse's own. */
export async function setPinned(
  homeserver: Homeserver,
  roomId: string,
  eventId: string,
  pin: boolean,
): Promise<void> {
  const { pinned } = (await homeserver.stateContent(roomId, PINNED)) ?? {};
  const now = Array.isArray(pinned) ? pinned : [];
  if (now.includes(eventId) === pin) return;
  await homeserver.setState(roomId, PINNED, '', {
    pinned: pin ? [...now, eventId] : now.filter((each) => each !== eventId),
  });
}
