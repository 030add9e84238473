import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../../config/load.ts';
import { messageOf } from '../../runtime/errors.ts';
import { probeToken } from '../../http/tokens.ts';
import { HomeserverError, isBadToken, isHidden, isRefusal } from '../../matrix/error.ts';
import { SynapseRooms } from '../../matrix/synapse-rooms.ts';
import { SharedRooms } from './shared-rooms.ts';
import { adopt, roomsOf, type Room } from './store.ts';
import type { SurveyParts } from './survey.ts';

const ASK_AGAIN_MS = 10_000;
const PUSH_POLL_MS = 100;
const PUSH_POLLS = 30;

export interface UnencryptedParts extends SurveyParts {
  config: Config;
}

export function synapseRoomsFor(config: Config): SynapseRooms | undefined {
  return SynapseRooms.from(config, probeToken(config));
}

/** Where Synapse would encrypt any room that Herald made, gets rooms from Synapse instead. */
export class UnencryptedRooms {
  private readonly synapse: SynapseRooms | undefined;
  private readonly shared: SharedRooms | undefined;
  private forced = { value: false, askedAt: -Infinity };
  private problem: string | undefined;

  constructor(
    private readonly parts: UnencryptedParts,
    private readonly survey: () => Promise<unknown>,
  ) {
    this.synapse = synapseRoomsFor(parts.config);
    this.shared = this.synapse && new SharedRooms(parts.db, parts.homeserver, this.synapse);
  }

  /** The room, not yet vetted. Undefined if Herald is to make it: an encrypted room is better than no notice. */
  async roomFor(userId: string): Promise<Room | undefined> {
    if (!this.synapse || !(await this.isForced())) return undefined;
    if (!(await this.synapse.reachesSynapse()))
      return this.giveUp('send_server_notice at homeserver.url does not lead to Synapse');
    const { db, clock } = this.parts;
    let roomId: string | undefined;
    let asked = false;
    try {
      const shared = await this.shared?.mistakableFor(userId, clock());
      if (shared)
        return this.giveUp(`it could take ${shared}, which the notices user is in, for a notice room`);
      asked = true;
      roomId = await this.synapse.request(userId);
    } catch (error) {
      // Until it restarts or its cache expires, Synapse keeps trying a room that was purged or blocked.
      if (isRefusal(error) || isBadToken(error) || (!asked && isHidden(error)))
        return this.giveUp(messageOf(error));
      // Its own internal error may be for the same reason, and may have come after the invite.
      const reply = error instanceof HomeserverError ? error.reply : undefined;
      if (!asked || reply?.status !== 500 || !reply.errcode) throw error;
    }
    if (!roomId) return (await this.awaitInvite(userId)) ?? this.giveUp('Synapse invited the user to none');
    // With no timestamp, whatever the homeserver reports about the membership is newer.
    await adopt(db, { room_id: roomId, user_id: userId, membership: 'invite', ts: 0 }, clock(), {
      vetted: false,
    });
    return (await this.recorded(userId)) ?? this.giveUp('Synapse offered a retired room');
  }

  async applies(): Promise<boolean> {
    return this.synapse !== undefined && this.isForced();
  }

  private async isForced(): Promise<boolean> {
    const askedAt = performance.now();
    if (askedAt - this.forced.askedAt > ASK_AGAIN_MS)
      this.forced = { value: await this.parts.homeserver.forcesEncryption(), askedAt };
    return this.forced.value;
  }

  /** The invite comes in a transaction, which records the room. The survey is for when none arrives. */
  private async awaitInvite(userId: string): Promise<Room | undefined> {
    for (let poll = 0; poll < PUSH_POLLS; poll++) {
      const room = await this.recorded(userId);
      if (room) return room;
      await sleep(PUSH_POLL_MS);
    }
    await this.survey();
    return this.recorded(userId);
  }

  private async recorded(userId: string): Promise<Room | undefined> {
    return (await roomsOf(this.parts.db, [userId])).get(userId);
  }

  private giveUp(problem: string): undefined {
    if (problem !== this.problem)
      this.parts.log.warn(`Synapse made no room, so Herald makes an encrypted one: ${problem}`);
    this.problem = problem;
    return undefined;
  }
}
