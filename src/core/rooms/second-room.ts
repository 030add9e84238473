// With `limit_usage_by_mau`, Synapse remembers that a user has no notice room, and does not see the one that Herald
// gives them later. Its next notice makes a second room, which it then keeps to. Where that was not prevented
// (by the module, or `server_notices.made_by_synapse`), Herald moves to that room too, and closes its own.
import type { Job } from '../../jobs/queue.ts';
import type { Task } from '../../jobs/task.ts';
import { ifRefused } from '../../matrix/error.ts';
import { memberEvent } from '../../matrix/events.ts';
import { later } from '../../runtime/clock.ts';
import { isMarked, isNoticeRoomOf, ownerOf } from './ownership.ts';
import type { RoomParts } from './parts.ts';
import { inviteBackQueue, secondRoomQueue, workOnRooms } from './queues.ts';
import { reinstate, retire, roomsById, type StoredRoom } from './store.ts';
import { tagAndJoin } from './tag-and-join.ts';

const AFTER_DELIVERY_MS = 1000;

export function secondRoomTask(parts: RoomParts): Task {
  return {
    name: secondRoomQueue.settings.name,
    title: 'Moving to rooms that Synapse made',
    due: [secondRoomQueue.due],
    run: async () => (await workOnRooms(secondRoomQueue, parts, (room, job) => move(parts, room, job))) > 0,
  };
}

async function move(parts: RoomParts, second: StoredRoom, job: Job<{ first: string }>): Promise<Date | void> {
  const { db, homeserver, clock, log } = parts;
  const state = (await homeserver.state(second.room_id)) ?? [];
  const owner = ownerOf(state, homeserver.userId);
  const [first] = (await roomsById(db, job.payload ? [job.payload.first] : [])).values();
  if (!first || !owner || owner.user_id !== first.user_id || owner.membership === 'leave' || isMarked(state))
    return;
  const firstState = await homeserver.state(first.room_id);
  // Of two rooms that Synapse made, `adopt` has chosen one, and neither is Herald's to close.
  if (firstState && !isMarked(firstState)) return;
  const { user_id } = owner;
  if (!first.retired) {
    await db.transaction(async (sql) => {
      await retire(sql, first.room_id);
      await reinstate(sql, { ...owner, room_id: second.room_id });
      // A join since the state was read went unrecorded, as the room was not in use.
      await inviteBackQueue.add(sql, [{ key: second.room_id, user_id }], clock());
    });
    log.warn(
      { user: user_id, room: second.room_id },
      'Synapse made a second notice room, and Herald moves to it',
    );
  }
  // Synapse has tagged its room, and has joined it for the user only if its own config says so.
  await tagAndJoin(parts, { ...second, ...owner, tagged: true }, { mayJoin: true });
  if (firstState) return close(parts, first, user_id);
}

/** Afterwards the user and the notices user do not share the room, or Synapse could pick it after a restart. */
async function close(parts: RoomParts, room: StoredRoom, userId: string): Promise<Date | void> {
  const { db, homeserver, deliveries, clock } = parts;
  const { room_id } = room;
  const state = await homeserver.state(room_id);
  if (!state || !isNoticeRoomOf(state, homeserver.userId, userId)) return;
  const member = memberEvent(state, userId);
  // A member keeps the room and what it holds. They can leave it when they like.
  if (member?.content.membership === 'join') return homeserver.leave(room_id).catch(ifRefused());
  const unreadSince = new Date(room.joined_at && member ? member.origin_server_ts : 0);
  // A delivery that began before the move may yet invite them, or write here.
  if (!(await deliveries.sendAgain(db, userId, room_id, unreadSince)))
    return later(clock(), AFTER_DELIVERY_MS);
  parts.wake();
  await homeserver.withdrawInvite(room_id, userId).catch(ifRefused());
}
