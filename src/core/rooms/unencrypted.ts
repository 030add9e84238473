import { setTimeout as sleep } from 'node:timers/promises';
import type { Sql } from '../../db/database.ts';
import { isBadToken, isHidden, isRefusal, replyOf } from '../../matrix/error.ts';
import type { Homeserver } from '../../matrix/homeserver.ts';
import type { SynapseAdmin } from '../../matrix/synapse-admin.ts';
import { messageOf } from '../../runtime/errors.ts';
import { inParallel } from '../../runtime/parallel.ts';
import { isMadeForNotices, isNoticeRoomOf } from './ownership.ts';
import type { RoomParts } from './parts.ts';
import { adopt, retiredRoomsOf, roomOf, type Room } from './store.ts';

const ASK_AGAIN_MS = 10_000;
const INVITE_POLL_MS = 100;
const INVITE_POLLS = 30;
const CONCURRENCY = 4;
// Synapse joins a new account to its auto-join rooms one by one, and a remote one can take minutes.
const NEW_ACCOUNT_MS = 600_000;

/** Gets rooms from Synapse: where it would encrypt any room that Herald made, for suspended users, or by choice. */
export class UnencryptedRooms {
  private forced = { value: false, askedAt: -Infinity };
  private loggedProblem: string | undefined;
  /** Whether each room is a lobby. A lobby's state is large, so it is read once. */
  private readonly lobbies = new Map<string, boolean>();

  constructor(
    private readonly parts: RoomParts,
    private readonly synapse: SynapseAdmin,
    private readonly survey: () => Promise<unknown>,
  ) {}

  async isNeeded(): Promise<boolean> {
    if (this.parts.config.server_notices.made_by_synapse) return true;
    const askedAt = performance.now();
    if (askedAt - this.forced.askedAt > ASK_AGAIN_MS)
      this.forced = { value: await this.parts.homeserver.forcesEncryption(), askedAt };
    return this.forced.value;
  }

  /** The room, not yet vetted. Undefined if Herald is to make it: an encrypted room is better than no notice. */
  async roomFor(user_id: string): Promise<Room | undefined> {
    const { db, clock, probeToken } = this.parts;
    if (!(await this.synapse.servesNoticeRoute(probeToken)))
      return this.giveUp('send_server_notice at homeserver.url does not lead to Synapse');
    let room_id: string | undefined;
    let asked = false;
    try {
      const shared = await this.mistakableRoom(user_id);
      if (shared)
        return this.giveUp(`it could take ${shared}, which the notices user is in, for a notice room`);
      asked = true;
      room_id = await this.synapse.requestRoom(user_id);
    } catch (error) {
      // Until it restarts or its cache expires, Synapse keeps trying a room that was purged or blocked.
      if (isRefusal(error) || isBadToken(error) || (!asked && isHidden(error)))
        return this.giveUp(messageOf(error));
      // Its own internal error may be for the same reason, and may have come after the invite.
      const reply = replyOf(error);
      if (!asked || reply?.status !== 500 || !reply.errcode) throw error;
    }
    if (!room_id) return (await this.awaitInvite(user_id)) ?? this.giveUp('Synapse invited the user to none');
    // With no timestamp, whatever the homeserver reports about the membership is newer.
    await adopt(db, { room_id, user_id, membership: 'invite', ts: 0 }, clock(), { vetted: false });
    return (await roomOf(db, user_id)) ?? this.giveUp('Synapse offered a retired room');
  }

  /**
   * Synapse takes any room that a user shares with the notices user for their notice room, renames it and posts
   * in it. This finds such a room beforehand, so that Synapse is not asked.
   */
  private async mistakableRoom(userId: string): Promise<string | undefined> {
    const { db, homeserver, clock } = this.parts;
    // A room that the user has left counts too: Synapse remembers its choice, and would invite them back.
    const roomIds = (await this.synapse.everyRoomOf(userId)) ?? [
      ...(await this.synapse.joinedRoomsOf(userId)),
      ...(await retiredRoomsOf(db, userId)),
    ];
    const shared = await inParallel(roomIds, CONCURRENCY, (roomId) => homeserver.isIn(roomId));
    for (const roomId of roomIds.filter((_roomId, index) => shared[index])) {
      if (await this.isLobby(roomId)) return roomId;
      const state = await homeserver.state(roomId);
      if (state && !isNoticeRoomOf(state, homeserver.userId, userId)) return roomId;
    }
    const createdAt = ((await this.synapse.user(userId))?.creation_ts ?? 0) * 1000;
    if (clock().getTime() - createdAt > NEW_ACCOUNT_MS) return undefined;
    for (const roomId of await possibleLobbies(db, await homeserver.joinedRooms()))
      if (await this.isLobby(roomId)) return roomId;
    return undefined;
  }

  private async isLobby(roomId: string): Promise<boolean> {
    if (!this.lobbies.has(roomId)) this.lobbies.set(roomId, await isLobby(this.parts.homeserver, roomId));
    return this.lobbies.get(roomId) === true;
  }

  /** The invite comes in a transaction, which records the room. The survey is for when none arrives. */
  private async awaitInvite(userId: string): Promise<Room | undefined> {
    for (let poll = 0; poll < INVITE_POLLS; poll++) {
      const room = await roomOf(this.parts.db, userId);
      if (room) return room;
      await sleep(INVITE_POLL_MS);
    }
    await this.survey();
    return roomOf(this.parts.db, userId);
  }

  private giveUp(problem: string): undefined {
    if (problem !== this.loggedProblem)
      this.parts.log.warn(
        `Synapse made no room, so Herald makes ${this.forced.value ? 'an encrypted one' : 'one'}: ${problem}`,
      );
    this.loggedProblem = problem;
    return undefined;
  }
}

/** Whether the notices user is in this room, though it was not made for notices. */
export async function isLobby(homeserver: Homeserver, roomId: string): Promise<boolean> {
  const state = await homeserver.state(roomId);
  return state !== undefined && !isMadeForNotices(state, homeserver.userId);
}

/** Those of these rooms that have not been seen to be a notice room or a spare one. */
async function possibleLobbies(sql: Sql, roomIds: string[]): Promise<string[]> {
  const rows = await sql.query<{ id: string }>(
    `SELECT id FROM unnest($1::text[]) id WHERE NOT EXISTS (
       SELECT FROM rooms WHERE room_id = id AND ((vetted AND user_id IS NOT NULL) OR (style IS NOT NULL AND NOT retired)))`,
    [roomIds],
  );
  return rows.map(({ id }) => id);
}
