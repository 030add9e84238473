import { z } from 'zod';
import type { Clock } from '../../runtime/clock.ts';
import type { Sql } from '../../db/database.ts';
import type { Log } from '../../runtime/log.ts';
import { memberEvent } from '../../matrix/events.ts';
import { type Homeserver, type RoomEvent } from '../../matrix/homeserver.ts';
import { matrixId } from './matrix-id.ts';
import { endsNoticeRoom, isNoticeRoomOf, ownerOf } from './ownership.ts';
import {
  doubt,
  recordVetted,
  reinstate,
  retiredRoomsOf,
  retire,
  type MembershipChange,
  type RoomToVet,
} from './store.ts';

// Reading a room before every notice would double the requests. So a room stays vetted until the homeserver
// pushes an event that could change the verdict, and one that is not vetted is read before any write.

const stateEvent = z.object({
  type: z.string(),
  room_id: matrixId,
  state_key: z.string(),
  content: z.record(z.string(), z.json()),
});

export interface VettingParts {
  db: Sql;
  homeserver: Homeserver;
  clock: Clock;
  log: Log;
}

/** Whether Herald may write to the room. If not, the room is retired. */
export async function vet(parts: VettingParts, room: RoomToVet): Promise<boolean> {
  return room.vetted || vetState(parts, room, (await parts.homeserver.state(room.room_id)) ?? []);
}

/** The same, for a caller that has just read the room's state. */
export async function vetState(parts: VettingParts, room: RoomToVet, state: RoomEvent[]): Promise<boolean> {
  const { db, homeserver, log } = parts;
  if (isNoticeRoomOf(state, homeserver.userId, room.user_id)) {
    if (!room.vetted) await recordVetted(db, room);
    return true;
  }
  // Looked for first, so that a failed request leaves the room to be vetted again.
  const displaced = room.user_id ? await findDisplaced(parts, room.user_id) : undefined;
  await retire(db, room.room_id);
  if (displaced) await reinstate(db, displaced);
  log.warn(
    { user: room.user_id, room: room.room_id },
    "A room is not one user's notice room, and is left alone",
  );
  return false;
}

/** A real notice room of this user, which may have been passed over in favour of a room that was none. */
async function findDisplaced(
  { db, homeserver }: VettingParts,
  userId: string,
): Promise<MembershipChange | undefined> {
  let found: MembershipChange | undefined;
  for (const room_id of await retiredRoomsOf(db, userId)) {
    const state = (await homeserver.state(room_id)) ?? [];
    const owner = ownerOf(state, homeserver.userId);
    if (owner?.user_id !== userId || memberEvent(state, userId)?.content.membership === 'ban') continue;
    if (!found || owner.membership !== 'leave') found = { ...owner, room_id };
  }
  return found;
}

/** Marks for vetting the rooms in which a transaction shows a second person, or a way in for one. */
export async function storeDoubts(
  sql: Sql,
  events: unknown[],
  noticesUserId: string,
  now: Date,
): Promise<void> {
  const doubts = events.flatMap((candidate) => {
    if ((candidate as { state_key?: unknown } | null)?.state_key === undefined) return [];
    const { data: event } = stateEvent.safeParse(candidate);
    if (!event) return [];
    const { room_id, type, state_key } = event;
    if (type !== 'm.room.member') return endsNoticeRoom(event) ? [{ room_id }] : [];
    return state_key === noticesUserId ? [] : [{ room_id, unless_of: matrixId.safeParse(state_key).data }];
  });
  if (doubts.length > 0) await doubt(sql, doubts, now);
}
