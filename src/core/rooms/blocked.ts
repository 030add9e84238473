// In a blocked room Synapse still takes messages and shows them to members, but lets nobody join. A notice to
// someone who is only invited therefore seems sent and cannot be read. That is found out here, afterwards.
import type { Job } from '../../jobs/queue.ts';
import type { Task } from '../../jobs/task.ts';
import { ifRefused } from '../../matrix/error.ts';
import { memberEvent } from '../../matrix/events.ts';
import { later } from '../../runtime/clock.ts';
import { isNoticeRoomOf } from './ownership.ts';
import type { RoomParts } from './parts.ts';
import { blockCheckQueue, workOnRooms } from './queues.ts';
import { isInUse, type StoredRoom } from './store.ts';
import { vet } from './vetting.ts';

const REST_MS = 1000;

export function blockCheckTask(parts: RoomParts): Task {
  return {
    name: blockCheckQueue.settings.name,
    title: 'Checking for blocked rooms',
    due: [blockCheckQueue.due],
    async run() {
      if (await parts.deliveries.isSending(parts.db)) return false;
      const checked = await workOnRooms(blockCheckQueue, parts, (room, job) =>
        replaceIfBlocked(parts, room, job),
      );
      return checked > 0 && REST_MS;
    },
  };
}

/** Withdraws the dead invite and queues the unread notices again, so that they go to a new room. */
async function replaceIfBlocked(
  parts: RoomParts,
  room: StoredRoom,
  job: Job<{ since: string }>,
): Promise<Date | void> {
  const { db, homeserver, deliveries, clock } = parts;
  const { room_id, user_id } = room;
  if (!user_id || !job.payload || !(room.blocked || (await retireIfBlocked(parts, room)))) return;
  if (isNoticeRoomOf((await homeserver.state(room_id)) ?? [], homeserver.userId, user_id))
    await homeserver.withdrawInvite(room_id, user_id).catch(ifRefused());
  // A delivery that began before the room was retired may still end up in it.
  if (!(await deliveries.sendAgain(db, user_id, room_id, new Date(job.payload.since))))
    return later(clock(), blockCheckQueue.settings.firstRetryMs);
  parts.wake();
}

async function retireIfBlocked(parts: RoomParts, room: StoredRoom): Promise<boolean> {
  const { db, homeserver, log } = parts;
  if (!isInUse(room) || room.membership !== 'invite') return false;
  if (!(await vet(parts, room)) || !(await homeserver.isBlocked(room.room_id))) return false;
  // A join that Herald has not heard of yet means that the user can read what was sent.
  const state = (await homeserver.state(room.room_id)) ?? [];
  if (memberEvent(state, room.user_id)?.content.membership === 'join') return false;
  await db.query('UPDATE rooms SET retired = true, blocked = true WHERE room_id = $1', [room.room_id]);
  log.warn({ user: room.user_id, room: room.room_id }, 'A notice room was blocked, and is being replaced');
  return true;
}
