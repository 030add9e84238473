import type { RoomEvent } from '../../matrix/events.ts';
import type { Homeserver } from '../../matrix/homeserver.ts';
import type { Clock } from '../../runtime/clock.ts';
import { Suspended, type NoticeRooms, type Room } from '../rooms/index.ts';
import { goesAhead, type Delivery, type Result } from './outbox.ts';
import type { Amendment, Plan, Sending } from './plan.ts';

const MARKER = 'matrix_herald.delivery';
const PINNED = 'm.room.pinned_events';
const WAIT_MS = 5000;
const STATE_AFTER = { skip: 'skipped', fail: 'failed', hold: 'held', wait: 'waiting' } as const;

export interface PlannedDelivery extends Delivery, Plan {
  room: Room | undefined;
  /** False once another worker may have taken the delivery over. */
  stillOurs: () => boolean;
  /** Set once the event is in the room, in case a later step fails. */
  reachedRoom?: boolean;
  /** Set to how long the event itself took, which is what someone chatting would have waited. */
  sendMs?: number;
}

export interface AttemptParts {
  homeserver: Homeserver;
  rooms: NoticeRooms;
  clock: Clock;
}

/** Tries one delivery once: looks for an earlier attempt's event, opens the room, sends, pins. */
export async function attempt(parts: AttemptParts, delivery: PlannedDelivery): Promise<Result> {
  const { key, decision, room, unsure, restored } = delivery;
  // Synapse forgets an appservice's transaction ids when it restarts; the room does not forget.
  const earlier = (unsure || restored) && room && (await findEvent(parts, room, key));
  const result = earlier
    ? sent(room, earlier.event_id, new Date(earlier.origin_server_ts))
    : await carryOut(parts, delivery);

  if (decision.action === 'send' && decision.pin && result.room_id && result.event_id) {
    delivery.reachedRoom = true;
    if (!earlier || (await parts.rooms.vet(room)))
      await setPinned(parts, result.room_id, result.event_id, true);
  }
  return result;
}

async function carryOut(parts: AttemptParts, delivery: PlannedDelivery): Promise<Result> {
  const { decision } = delivery;
  if (decision.action === 'send') return send(parts, delivery, decision);
  if (decision.action === 'amend') return amend(parts, delivery, decision);
  const { action, ...why } = decision;
  if (action === 'fail' && delivery.neverFails)
    return { state: 'held', ...why, obstacle: why.reason === 'render_failed' ? why.reason : 'errors' };
  return { state: STATE_AFTER[action], ...why, wait_ms: action === 'wait' ? WAIT_MS : undefined };
}

async function send(parts: AttemptParts, delivery: PlannedDelivery, sending: Sending): Promise<Result> {
  const { key, unsure } = delivery;
  const { type, stateKey, to } = sending;
  // The homeserver would take the message for any of these three, but "sent" means that the user can read it.
  if (to.locked) return heldBy('locked');
  if (to.ignores_notices) return heldBy('ignored');
  const user = { ...to, goesAhead: goesAhead(delivery) };
  const room = await parts.rooms.open(user, delivery.room, unsure).catch(ifSuspended);
  if (!room) return heldBy('suspended');

  const content = sending.verbatim ? sending.content : { ...sending.content, [MARKER]: key };
  return write(parts, delivery, room, () =>
    stateKey === undefined
      ? parts.homeserver.send(room.room_id, type, key, content)
      : parts.homeserver.setState(room.room_id, type, stateKey, content),
  );
}

function heldBy(obstacle: 'locked' | 'ignored' | 'suspended'): Result {
  return { state: 'held', reason: obstacle, obstacle };
}

function ifSuspended(error: unknown): undefined {
  if (error instanceof Suspended) return undefined;
  throw error;
}

async function amend(parts: AttemptParts, delivery: PlannedDelivery, amendment: Amendment): Promise<Result> {
  const { homeserver, rooms } = parts;
  const { room, key } = delivery;
  const { original } = amendment;
  const moved = 'roomId' in original && room?.room_id !== original.roomId;
  if (moved || (room && !(await rooms.vet(room)))) return { state: 'skipped', reason: 'room_retired' };
  const target =
    'eventId' in original ? original.eventId : room && (await findEvent(parts, room, original.key))?.event_id;
  if (!room || !target) return { state: 'skipped', reason: 'never_sent' };

  const { edit, unpin, redact = [] } = amendment.changesTo(target);
  // Every step is safe to repeat.
  return write(parts, delivery, room, async () => {
    if (unpin) await setPinned(parts, room.room_id, target, false);
    for (const [index, id] of redact.entries()) await homeserver.redact(room.room_id, id, `${key}.${index}`);
    return edit && homeserver.send(room.room_id, 'm.room.message', key, { ...edit, [MARKER]: key });
  });
}

/** Makes the request that the user will see, unless another worker may be making it too. */
async function write(
  { rooms, clock }: AttemptParts,
  delivery: PlannedDelivery,
  room: Room,
  request: () => Promise<string | undefined>,
): Promise<Result> {
  if (!delivery.stillOurs()) return { state: 'queued' };
  const start = performance.now();
  const eventId = await request().catch((error: unknown) => rethrow(rooms, room, error));
  delivery.sendMs = performance.now() - start;
  return sent(room, eventId, clock());
}

function sent(room: Room, eventId: string | undefined, at: Date): Result {
  return { state: 'sent', room_id: room.room_id, event_id: eventId, finished_at: at };
}

async function findEvent(parts: AttemptParts, room: Room, key: string): Promise<RoomEvent | undefined> {
  try {
    for await (const event of parts.homeserver.ownEvents(room.room_id))
      if (event.content[MARKER] === key || event.unsigned?.transaction_id === key) return event;
  } catch (error) {
    await rethrow(parts.rooms, room, error);
  }
  return undefined;
}

/** Throws `RoomGone` if the room was purged or blocked, and otherwise the error itself. */
async function rethrow(rooms: NoticeRooms, room: Room, error: unknown): Promise<never> {
  await rooms.membershipAfter(error, room);
  throw error;
}

/** Keeps the room's other pins, such as Synapse's own. */
async function setPinned(parts: AttemptParts, roomId: string, eventId: string, pin: boolean): Promise<void> {
  const content = await parts.homeserver.stateContent(roomId, PINNED);
  const before = Array.isArray(content?.pinned) ? content.pinned : [];
  if (before.includes(eventId) === pin) return;
  const pinned = pin ? [...before, eventId] : before.filter((each) => each !== eventId);
  await parts.homeserver.setState(roomId, PINNED, '', { pinned });
}
