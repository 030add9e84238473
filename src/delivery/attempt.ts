import type { Clock } from '../clock.ts';
import type { Homeserver, RoomEvent } from '../matrix/homeserver.ts';
import type { NoticeRooms } from '../rooms/notice-rooms.ts';
import type { Room } from '../rooms/store.ts';
import type { Delivery, Outcome } from './outbox.ts';
import type { Plan } from './plan.ts';

export const DELIVERY_MARKER = 'matrix_herald.delivery';

const WAIT_MS = 5000;
const STATE_AFTER = { skip: 'skipped', fail: 'failed', hold: 'held', wait: 'waiting' } as const;

export interface Job {
  delivery: Delivery;
  plan: Plan;
  room: Room | undefined;
  /** False once another worker may have taken the delivery over. */
  stillOurs: () => boolean;
}

export interface AttemptParts {
  homeserver: Homeserver;
  rooms: NoticeRooms;
  clock: Clock;
}

export type Result = Omit<Outcome, 'id' | 'attempts' | 'failures'>;

/** One try at one delivery: look for an earlier try's event, open the room, send. */
export async function attempt(parts: AttemptParts, job: Job): Promise<Result> {
  const { homeserver, rooms, clock } = parts;
  const { key, decision } = job.plan;
  const again = job.delivery.unsure;

  // Synapse forgets an appservice's transaction ids when it restarts; the room does not forget.
  if ((again || job.plan.unsure) && job.room) {
    const earlier = await inRoom(rooms, job.room, (roomId) => findEvent(homeserver, roomId, key));
    if (earlier) return sent(job.room, earlier.event_id, new Date(earlier.origin_server_ts));
  }
  if (decision.action !== 'send') {
    const state = STATE_AFTER[decision.action];
    return { state, reason: decision.reason, wait_ms: state === 'waiting' ? WAIT_MS : undefined };
  }

  const room = await rooms.open({ user_id: job.delivery.user_id, guest: decision.guest }, job.room, again);
  if (!job.stillOurs()) return { state: 'queued' };
  const content = { ...decision.content, [DELIVERY_MARKER]: key };
  const eventId = await inRoom(rooms, room, (roomId) => homeserver.send(roomId, decision.type, key, content));
  return sent(room, eventId, clock());
}

function sent(room: Room, eventId: string, at: Date): Result {
  return { state: 'sent', room_id: room.room_id, event_id: eventId, finished_at: at };
}

async function inRoom<Value>(
  rooms: NoticeRooms,
  room: Room,
  act: (roomId: string) => Promise<Value>,
): Promise<Value> {
  try {
    return await act(room.room_id);
  } catch (error) {
    await rooms.membershipAfter(error, room);
    throw error;
  }
}

async function findEvent(
  homeserver: Homeserver,
  roomId: string,
  key: string,
): Promise<RoomEvent | undefined> {
  for await (const event of homeserver.ownEvents(roomId)) {
    if (event.content[DELIVERY_MARKER] === key || event.unsigned?.transaction_id === key) return event;
  }
  return undefined;
}
