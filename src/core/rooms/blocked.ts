import { later } from '../../runtime/clock.ts';
import type { Sql } from '../../db/database.ts';
import { messageOf } from '../../runtime/errors.ts';
import { ifRefused, rateLimitWait } from '../../matrix/error.ts';
import { memberEvent } from '../../matrix/events.ts';
import { isNoticeRoomOf } from './ownership.ts';
import type { RoomToVet } from './store.ts';
import { vet, type VettingParts } from './vetting.ts';

// In a blocked room Synapse still takes messages and shows them to members, but lets nobody join. A notice to
// someone who is only invited therefore seems sent and cannot be read. That is found out here, afterwards.

const ROOMS_PER_ROUND = 20;
const RETRY_MS = 30_000;

export interface BlockedParts extends VettingParts {
  wake: () => void;
}

interface Unchecked extends RoomToVet {
  user_id: string;
  /** Whether the user is still only invited. */
  pending: boolean;
  blocked: boolean;
}

export async function markUnchecked(sql: Sql, rooms: [roomId: string, since: Date][]): Promise<void> {
  await sql.query(
    `UPDATE rooms r SET unchecked_since = coalesce(unchecked_since, c.since), block_check_at = c.since
     FROM unnest($1::text[], $2::timestamptz[]) c (room_id, since) WHERE r.room_id = c.room_id`,
    [rooms.map(([roomId]) => roomId), rooms.map(([, since]) => since.toISOString())],
  );
}

/** The rooms that were sent to last come first, so that a single notice need not wait for a broadcast's checks. */
export async function replaceBlockedRooms(parts: BlockedParts): Promise<void> {
  const { db, clock, log } = parts;
  const retryAt = later(clock(), RETRY_MS);
  const rooms = await db.query<Unchecked>(
    `UPDATE rooms SET block_check_at = $2
     WHERE room_id = ANY (ARRAY(SELECT room_id FROM rooms WHERE block_check_at <= $1
                                ORDER BY block_check_at DESC LIMIT $3))
     RETURNING room_id, user_id, vetted, restyle_at, membership = 'invite' AND NOT retired AS pending, blocked`,
    [clock(), retryAt, ROOMS_PER_ROUND],
  );
  for (const room of rooms) {
    try {
      const blocked = room.blocked || (room.pending && (await retireIfBlocked(parts, room)));
      if (blocked && !(await sendAgain(parts, room))) continue;
      await db.query(
        'UPDATE rooms SET unchecked_since = NULL, block_check_at = NULL WHERE room_id = $1 AND block_check_at = $2',
        [room.room_id, retryAt],
      );
    } catch (error) {
      if (rateLimitWait(error) !== undefined) throw error;
      log.warn({ room: room.room_id }, `Could not check a notice room for a block: ${messageOf(error)}`);
    }
  }
}

async function retireIfBlocked(parts: BlockedParts, room: Unchecked): Promise<boolean> {
  const { db, homeserver, log } = parts;
  if (!(await vet(parts, room)) || !(await homeserver.isBlocked(room.room_id))) return false;
  // A join that Herald has not heard of yet means that the user can read what was sent.
  const state = (await homeserver.state(room.room_id)) ?? [];
  if (memberEvent(state, room.user_id)?.content.membership === 'join') return false;
  await db.query('UPDATE rooms SET retired = true, blocked = true, check_at = NULL WHERE room_id = $1', [
    room.room_id,
  ]);
  log.warn({ user: room.user_id, room: room.room_id }, 'A notice room was blocked, and is being replaced');
  return true;
}

/** Withdraws the dead invite and queues the unread notices again. Answers false if it is too early for that. */
async function sendAgain({ db, homeserver, wake }: BlockedParts, room: Unchecked): Promise<boolean> {
  const state = (await homeserver.state(room.room_id)) ?? [];
  if (isNoticeRoomOf(state, homeserver.userId, room.user_id))
    await homeserver.withdrawInvite(room.room_id, room.user_id).catch(ifRefused());
  // A delivery that began before the room was retired may still end up in it.
  const underWay = await db.query(`SELECT FROM deliveries WHERE user_id = $1 AND state = 'sending'`, [
    room.user_id,
  ]);
  if (underWay.length > 0) return false;
  await db.query(
    `UPDATE deliveries SET state = 'queued', room_id = NULL, event_id = NULL, finished_at = NULL
     WHERE user_id = $1 AND room_id = $2 AND state = 'sent'
       AND finished_at >= (SELECT unchecked_since FROM rooms WHERE room_id = $2)`,
    [room.user_id, room.room_id],
  );
  wake();
  return true;
}
