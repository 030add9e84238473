// Which rooms are dead, and may be purged. Herald's records only suggest a room: the homeserver and the account
// source decide, and are asked again just before each purge.
import { z } from 'zod';
import type { Page } from '../../db/paging.ts';
import { isHidden } from '../../matrix/error.ts';
import type { RoomEvent } from '../../matrix/events.ts';
import { HeraldError, messageOf } from '../../runtime/errors.ts';
import { inParallel } from '../../runtime/parallel.ts';
import type { AccountMirror } from '../accounts/index.ts';
import { isNoticeRoomOf, ownerOf } from './ownership.ts';
import type { RoomParts } from './parts.ts';
import type { StoredRoom } from './store.ts';

const READ_PER_PAGE = 5000;
const CHECKED_PER_PAGE = 50;
const CONCURRENCY = 2;

export const deadRoom = z.object({
  room_id: z.string(),
  user_id: z
    .string()
    .nullable()
    .describe('Null if Herald has no record of whose it was, as after an erasure'),
  reason: z
    .enum(['deactivated', 'empty'])
    .describe('Its user is deactivated, or the room is out of use and nobody is in it'),
});
export type DeadRoom = z.output<typeof deadRoom>;

export type DeadRoomParts = Pick<RoomParts, 'db' | 'homeserver'> & { mirror: AccountMirror };

/** In SQL: by Herald's records, the room `r` may be dead. */
export const MAY_BE_DEAD = `(NOT r.purged
  AND (r.retired OR EXISTS (SELECT FROM accounts WHERE user_id = r.user_id AND deactivated OFFSET 0)))`;

/** Each page does a bounded amount of work, so one that is not the last can be empty. */
export async function listDeadRooms(parts: DeadRoomParts, from: string): Promise<Page<DeadRoom>> {
  const read = await parts.db.query<{ room_id: string; room: StoredRoom | null }>(
    `SELECT room_id, CASE WHEN ${MAY_BE_DEAD} THEN to_json(r) END AS room
     FROM rooms r WHERE room_id > $1 ORDER BY room_id LIMIT ${READ_PER_PAGE}`,
    [from],
  );
  const rooms = read.flatMap(({ room }) => room ?? []).slice(0, CHECKED_PER_PAGE);
  const found = await inParallel(rooms, CONCURRENCY, async (room) => {
    const state = await readState(parts, room.room_id);
    const reason = state && (await whyDead(parts, room, state));
    return reason ? [{ room_id: room.room_id, user_id: room.user_id, reason }] : [];
  });
  const last = rooms[CHECKED_PER_PAGE - 1] ?? read[READ_PER_PAGE - 1];
  return { items: found.flat(), next: last?.room_id ?? null };
}

/** Undefined if the room is gone. Only an admin can read one that the notices user has left. */
export function readState({ homeserver }: DeadRoomParts, roomId: string): Promise<RoomEvent[] | undefined> {
  if (!homeserver.admin) return homeserver.state(roomId);
  return homeserver.admin.roomState(roomId).catch((error: unknown) => {
    if (!isHidden(error)) throw error;
    throw new HeraldError(
      `Synapse's admin API cannot be used: ${messageOf(error)}. homeserver.admin_token must be a server admin's ` +
        'access token, and homeserver.url must lead to /_synapse/admin.',
      { status: 502 },
    );
  });
}

/** Returns nothing if the room must be kept. */
export async function whyDead(
  parts: DeadRoomParts,
  room: StoredRoom,
  state: RoomEvent[],
): Promise<DeadRoom['reason'] | undefined> {
  const owner = ownerOf(state, parts.homeserver.userId);
  const userId = room.user_id ?? owner?.user_id ?? null;
  // From here on, nobody but that user can be in the room.
  if (!isNoticeRoomOf(state, parts.homeserver.userId, userId)) return undefined;
  const isEmpty = (owner?.membership ?? 'leave') === 'leave';
  if (userId === null) return 'empty';
  if (await isDeactivated(parts, userId)) return 'deactivated';
  // A room with no user on record may be that of someone who was erased, and is back.
  return room.retired && room.user_id !== null && isEmpty ? 'empty' : undefined;
}

/** The source and the homeserver must agree: a list or a query can call an account deactivated that still works. */
async function isDeactivated({ homeserver, mirror }: DeadRoomParts, userId: string): Promise<boolean> {
  const { accounts, problem } = await mirror.refresh([userId]);
  if (problem) throw new HeraldError(`Cannot tell whose rooms are dead: ${problem}`, { status: 503 });
  // Herald keeps no account for someone who was erased.
  const account = accounts.get(userId) ?? (await mirror.ask([userId]))[0];
  if (account?.deactivated === false) return false;
  if (!homeserver.admin) return account !== undefined;
  return Boolean((await homeserver.admin.user(userId))?.deactivated);
}
