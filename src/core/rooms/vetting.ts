// To vet a room is to read its state and see that Herald may write there. Doing that before every notice would
// double the requests, so a room stays vetted until the homeserver pushes an event that puts it in doubt.
import type { Sql } from '../../db/database.ts';
import { memberEvent, type RoomEvent } from '../../matrix/events.ts';
import { isNoticeRoomOf, ownerOf } from './ownership.ts';
import type { RoomParts } from './parts.ts';
import { restyleQueue } from './queues.ts';
import { reinstate, retire, retiredRoomsOf, type Member, type StoredRoom } from './store.ts';

export interface Doubt {
  room_id: string;
  /** The user whose membership changed, which is no cause for doubt if the room is theirs. */
  unless_owner?: string | undefined;
}

/** Has these rooms vetted again: before the next write to them, and in the background meanwhile. */
export async function doubt(sql: Sql, doubts: Doubt[], now: Date): Promise<void> {
  const doubted = await sql.query<{ key: string }>(
    `UPDATE rooms r SET vetted = false, doubts = doubts + 1
     FROM json_to_recordset($1::text::json) AS d (room_id text, unless_owner text)
     WHERE r.room_id = d.room_id AND NOT r.retired AND (r.user_id = d.unless_owner) IS NOT TRUE
     RETURNING r.room_id AS key`,
    [JSON.stringify(doubts)],
  );
  await restyleQueue.add(sql, doubted, now);
}

/** Whether Herald may write to the room. If not, the room is retired. */
export async function vet(parts: RoomParts, room: StoredRoom): Promise<boolean> {
  return room.vetted || vetState(parts, room, (await parts.homeserver.state(room.room_id)) ?? []);
}

/** The same, for a caller that has just read the room's state. */
export async function vetState(parts: RoomParts, room: StoredRoom, state: RoomEvent[]): Promise<boolean> {
  const { db, homeserver, log } = parts;
  const { room_id, user_id } = room;
  if (isNoticeRoomOf(state, homeserver.userId, user_id)) {
    // A doubt that came after `room` was read may be newer than `state`, and stays.
    if (!room.vetted)
      await db.query('UPDATE rooms SET vetted = true WHERE room_id = $1 AND doubts = $2', [
        room_id,
        room.doubts,
      ]);
    return true;
  }
  // Looked for first, so that a failed request leaves the room to be vetted again.
  const displaced = user_id ? await findDisplaced(parts, user_id) : undefined;
  await retire(db, room_id);
  if (displaced) await reinstate(db, displaced);
  log.warn({ user: user_id, room: room_id }, "A room is not one user's notice room, and is left alone");
  return false;
}

/** A real notice room of this user, which may have been passed over in favour of a room that was none. */
async function findDisplaced({ db, homeserver }: RoomParts, userId: string): Promise<Member | undefined> {
  let found: Member | undefined;
  for (const room_id of await retiredRoomsOf(db, userId)) {
    const state = (await homeserver.state(room_id)) ?? [];
    const owner = ownerOf(state, homeserver.userId);
    if (owner?.user_id !== userId || memberEvent(state, userId)?.content.membership === 'ban') continue;
    if (!found || owner.membership !== 'leave') found = { ...owner, room_id };
  }
  return found;
}
