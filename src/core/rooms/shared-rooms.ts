import type { Sql } from '../../db/database.ts';
import type { Homeserver } from '../../matrix/homeserver.ts';
import type { SynapseRooms } from '../../matrix/synapse-rooms.ts';
import { inParallel } from '../../runtime/parallel.ts';
import { isMadeForNotices, isNoticeRoomOf } from './ownership.ts';
import { retiredRoomsOf, unexplainedRooms } from './store.ts';

const CONCURRENCY = 4;
// Synapse joins a new account to its auto-join rooms one by one, and a remote one can take minutes.
const NEW_ACCOUNT_MS = 600_000;

/**
 * Synapse takes any room that a user shares with the notices user for their notice room, renames it and posts
 * in it. This finds such a room beforehand, so that Synapse is not asked.
 */
export class SharedRooms {
  /** Whether a room is a lobby: one not made for notices. A lobby's state is large, so it is read once. */
  private readonly lobbies = new Map<string, boolean>();

  constructor(
    private readonly db: Sql,
    private readonly homeserver: Homeserver,
    private readonly synapse: SynapseRooms,
  ) {}

  /** A room that Synapse could wrongly take for this user's notice room, if there is one. */
  async mistakableFor(userId: string, now: Date): Promise<string | undefined> {
    const { db, homeserver, synapse } = this;
    // A room that the user has left counts too: Synapse remembers its choice, and would invite them back.
    const roomIds = (await synapse.everyRoomOf(userId)) ?? [
      ...(await synapse.joinedRoomsOf(userId)),
      ...(await retiredRoomsOf(db, userId)),
    ];
    const shared = await inParallel(roomIds, CONCURRENCY, (roomId) => homeserver.isIn(roomId));
    for (const roomId of roomIds.filter((_roomId, index) => shared[index])) {
      if (await this.isLobby(roomId)) return roomId;
      const state = await homeserver.state(roomId);
      if (state && !isNoticeRoomOf(state, homeserver.userId, userId)) return roomId;
    }
    const createdAt = await synapse.creationOf(userId);
    if (now.getTime() - createdAt.getTime() > NEW_ACCOUNT_MS) return undefined;
    for (const roomId of await unexplainedRooms(db, await homeserver.joinedRooms()))
      if (await this.isLobby(roomId)) return roomId;
    return undefined;
  }

  private async isLobby(roomId: string): Promise<boolean> {
    if (!this.lobbies.has(roomId)) this.lobbies.set(roomId, await isLobby(this.homeserver, roomId));
    return this.lobbies.get(roomId) === true;
  }
}

/** Whether the notices user is in this room, though it was not made for notices. */
export async function isLobby(homeserver: Homeserver, roomId: string): Promise<boolean> {
  const state = await homeserver.state(roomId);
  return state !== undefined && !isMadeForNotices(state, homeserver.userId);
}
