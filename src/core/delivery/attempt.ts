import type { Clock } from '../../runtime/clock.ts';
import type { RoomEvent } from '../../matrix/events.ts';
import type { Homeserver } from '../../matrix/homeserver.ts';
import type { NoticeRooms, Room } from '../rooms/index.ts';
import type { JsonObject } from '../../text/json.ts';
import { setPinned, withdraw } from './amend.ts';
import type { Delivery, Outcome } from './outbox.ts';
import { NEVER_SENT, type Amendment, type Plan, type Sending } from './plan.ts';

export const DELIVERY_MARKER = 'matrix_herald.delivery';

const WAIT_MS = 5000;
const STATE_AFTER = { skip: 'skipped', fail: 'failed', hold: 'held', wait: 'waiting' } as const;

export interface Job {
  delivery: Delivery;
  plan: Plan;
  room: Room | undefined;
  /** False once another worker may have taken the delivery over. */
  stillOurs: () => boolean;
  /** Set once the event is in the room, for the sake of an error in a later step. */
  reachedRoom?: boolean;
  /** How long the event itself took, which is what someone chatting would have waited. */
  sendMs?: number;
}

export interface AttemptParts {
  homeserver: Homeserver;
  rooms: NoticeRooms;
  clock: Clock;
}

export type Result = Omit<Outcome, 'id' | 'attempts' | 'failures'>;

/** One try at one delivery: look for an earlier try's event, open the room, send, pin. */
export async function attempt(parts: AttemptParts, job: Job): Promise<Result> {
  const { homeserver, rooms } = parts;
  const { key, decision } = job.plan;

  // Synapse forgets an appservice's transaction ids when it restarts; the room does not forget.
  const lookIn = job.delivery.unsure || job.plan.unsure ? job.room : undefined;
  const earlier = lookIn && (await inRoom(rooms, lookIn, (roomId) => findEvent(homeserver, roomId, key)));
  const result = earlier
    ? sent(lookIn, earlier.event_id, new Date(earlier.origin_server_ts))
    : await carryOut(parts, job);

  if (decision.action === 'send' && decision.pin && result.room_id && result.event_id) {
    job.reachedRoom = true;
    if (!earlier || (await rooms.vet(lookIn)))
      await setPinned(homeserver, result.room_id, result.event_id, true);
  }
  return result;
}

function carryOut(parts: AttemptParts, job: Job): Promise<Result> | Result {
  const { decision } = job.plan;
  if (decision.action === 'send') return send(parts, job, decision);
  if (decision.action === 'amend') return amend(parts, job, decision);
  const state = STATE_AFTER[decision.action];
  return {
    state,
    reason: decision.reason,
    detail: decision.detail,
    wait_ms: state === 'waiting' ? WAIT_MS : undefined,
  };
}

async function send({ homeserver, rooms, clock }: AttemptParts, job: Job, sending: Sending): Promise<Result> {
  const { delivery, plan } = job;
  const { type, stateKey, guest } = sending;
  const room = await rooms.open({ user_id: delivery.user_id, guest }, job.room, delivery.unsure);
  if (!job.stillOurs()) return { state: 'queued' };
  const content = sending.verbatim ? sending.content : marked(sending.content, plan.key);
  const start = performance.now();
  const eventId = await inRoom(rooms, room, (roomId) =>
    stateKey === undefined
      ? homeserver.send(roomId, type, plan.key, content)
      : homeserver.setState(roomId, type, stateKey, content),
  );
  job.sendMs = performance.now() - start;
  return sent(room, eventId, clock());
}

async function amend(
  { homeserver, rooms, clock }: AttemptParts,
  job: Job,
  { original, changesTo }: Amendment,
): Promise<Result> {
  const { room, plan } = job;
  const moved = 'roomId' in original && room?.room_id !== original.roomId;
  if (moved || (room && !(await rooms.vet(room))))
    return { state: 'skipped', reason: 'its room is no longer in use' };
  const target =
    'eventId' in original
      ? original.eventId
      : room &&
        (await inRoom(rooms, room, (roomId) => findEvent(homeserver, roomId, original.key)))?.event_id;
  if (!room || !target) return { state: 'skipped', reason: NEVER_SENT };
  if (!job.stillOurs()) return { state: 'queued' };
  const { edit, ...changes } = changesTo(target);
  const start = performance.now();
  const eventId = await inRoom(rooms, room, async (roomId) => {
    await withdraw(homeserver, roomId, changes, plan.key);
    return edit && homeserver.send(roomId, 'm.room.message', plan.key, marked(edit, plan.key));
  });
  job.sendMs = performance.now() - start;
  return sent(room, eventId, clock());
}

function marked(content: JsonObject, key: string): JsonObject {
  return { ...content, [DELIVERY_MARKER]: key };
}

function sent(room: Room, eventId: string | undefined, at: Date): Result {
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
