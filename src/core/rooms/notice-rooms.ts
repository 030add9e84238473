import type { Config } from '../../config/load.ts';
import type { Sql } from '../../db/database.ts';
import { readSetting, writeSetting } from '../../db/settings.ts';
import { messageOf } from '../../runtime/errors.ts';
import { isBadToken, isRefusal, saysBlocked } from '../../matrix/error.ts';
import { memberEvent, type RoomEvent } from '../../matrix/events.ts';
import type { OnBehalf } from '../../matrix/on-behalf.ts';
import { setUpNoticesUser, type Appearance } from './appearance.ts';
import { applyStyle } from './apply-style.ts';
import { markUnchecked } from './blocked.ts';
import { blueprint } from './blueprint.ts';
import { isMarked } from './ownership.ts';
import {
  addSpare,
  assignSpare,
  INVITE_IN_DOUBT,
  recordInvite,
  recordTag,
  retire,
  roomsOf,
  type Room,
} from './store.ts';
import { finishRestyle } from './style-store.ts';
import { declareStyle, readStyle, styleOf } from './style.ts';
import { emptySurvey, surveyRooms } from './survey.ts';
import { UnencryptedRooms, type UnencryptedParts } from './unencrypted.ts';
import { vet, vetState } from './vetting.ts';

const SURVEYED = 'rooms.surveyed';
// Raise this when the rules in ownership.ts get stricter, and every recorded room is vetted again.
const RULES_VERSION = 2;
const MAX_ROOMS_TRIED = 4;
const JUST_JOINED_MS = 600_000;

export interface NoticeRoomsParts extends UnencryptedParts {
  settings: Config['server_notices'];
  onBehalf: OnBehalf | undefined;
}

export interface Invitee {
  user_id: string;
  guest: boolean;
}

/** The room was purged or blocked, or is no notice room. It is retired, so the next try makes a new one. */
export class RoomGone extends Error {}

/** Gives each user their one notice room, and sees that they are invited to it. */
export class NoticeRooms {
  private appearance: Appearance | undefined;
  private surveying: Promise<unknown> | undefined;
  private readonly unchecked: [roomId: string, since: Date][] = [];
  private readonly unencrypted: UnencryptedRooms;

  constructor(private readonly parts: NoticeRoomsParts) {
    this.unencrypted = new UnencryptedRooms(parts, () => this.survey());
  }

  /** Must succeed before any room is opened: users whom Synapse gave a room must not get a second. */
  async prepare(): Promise<void> {
    const { db, homeserver, settings, log } = this.parts;
    this.appearance = await setUpNoticesUser(db, homeserver, settings, log);
    await declareStyle(db, styleOf(homeserver.userId, this.appearance));
    if ((await readSetting(db, SURVEYED)) === RULES_VERSION) return;
    // Rooms already on record come from an earlier release or from a backup.
    await surveyRooms(this.parts, emptySurvey(), { doubtKnown: true });
    await writeSetting(db, SURVEYED, RULES_VERSION);
  }

  /** The user's room, with them invited or in it. `again` says that an earlier try may have made a room. */
  async open(invitee: Invitee, known: Room | undefined, again: boolean): Promise<Room> {
    const room = await this.vettedRoom(invitee.user_id, known, again);
    const inDoubt = room.invited_at === null || room.invited_at <= INVITE_IN_DOUBT;
    if (inDoubt || room.membership === 'none' || room.membership === 'leave') {
      return this.invite(room, invitee.guest);
    }
    const { db, clock } = this.parts;
    // Synapse may have just made this room and sent the invite, which leaves the rest of first contact to do.
    if (again || !room.vetted) {
      await this.catchUp(room);
      if (room.joined_at === null) await this.autoJoin(room);
    }
    if (room.membership === 'invite') this.unchecked.push([room.room_id, clock()]);
    if (!room.tagged && (await this.tag(room))) await recordTag(db, room.room_id);
    return room;
  }

  /** Stores what `open` left to be checked later, with the outcomes, so that no send waits for the write. */
  async noteOpened(sql: Sql): Promise<void> {
    if (this.unchecked.length > 0) await markUnchecked(sql, this.unchecked.splice(0));
  }

  /** Whether Herald may write to the room. If not, the room is retired. */
  vet(room: Room): Promise<boolean> {
    return vet(this.parts, room);
  }

  /**
   * Sets a tag that was held back because it would have counted as the user's activity. Someone who has just
   * joined is active anyway. That does not hold in Synapse's rooms, which it may join for them, and tags itself.
   */
  async tagOnJoining(room: Room, state: RoomEvent[]): Promise<void> {
    const { db, clock } = this.parts;
    if (room.tagged || !isMarked(state) || clock().getTime() - room.membership_ts > JUST_JOINED_MS) return;
    if (await this.tag(room, true)) await recordTag(db, room.room_id);
  }

  /** Every step is safe to repeat, and the record comes last, so a crash part-way is made good. */
  async invite(room: Room, guest: boolean): Promise<Room> {
    const { db, homeserver, clock } = this.parts;
    const invited: Room = { ...room, membership: 'invite' };
    await this.catchUp(room);
    try {
      if (guest)
        await homeserver.setState(room.room_id, 'm.room.guest_access', '', { guest_access: 'can_join' });
      await homeserver.invite(room.room_id, room.user_id);
    } catch (error) {
      if ((await this.membershipAfter(error, room)) !== 'join') throw error;
      invited.membership = 'join';
    }
    invited.tagged ||= await this.tag(room);
    await this.autoJoin(invited);
    await recordInvite(db, invited, clock());
    return invited;
  }

  /** Looks into a refusal: throws `RoomGone` if the room is to blame, else answers the user's membership. */
  async membershipAfter(error: unknown, room: Room): Promise<unknown> {
    // A misrouted request gets a 404 too, but says nothing about the room.
    if (!isRefusal(error, 403, 404) || error.reply?.errcode === 'M_UNRECOGNIZED') throw error;
    const state = await this.parts.homeserver.state(room.room_id);
    const membership = state && memberEvent(state, room.user_id)?.content.membership;
    if (state && membership !== 'ban' && !saysBlocked(error)) return membership;
    return this.giveUp(room);
  }

  async giveUp(room: Room): Promise<never> {
    await retire(this.parts.db, room.room_id);
    this.parts.log.warn({ user: room.user_id, room: room.room_id }, 'A notice room was purged or blocked');
    throw new RoomGone('the notice room was purged or blocked');
  }

  private async vettedRoom(userId: string, known: Room | undefined, again: boolean): Promise<Room> {
    let room = known;
    for (let tried = 0; tried < MAX_ROOMS_TRIED; tried++) {
      room ??= await this.assign(userId, again);
      if (await this.vet(room)) return room;
      // Retiring that room may have brought an earlier one back.
      room = (await roomsOf(this.parts.db, [userId])).get(userId);
    }
    throw new Error('every room tried had a second member, or was open to others');
  }

  private async assign(userId: string, again: boolean): Promise<Room> {
    const { db } = this.parts;
    const fromSynapse = this.appearance?.reserved && (await this.unencrypted.roomFor(userId));
    if (fromSynapse) return fromSynapse;
    let room = await assignSpare(db, userId);
    if (!room && again) {
      await this.survey();
      room = await assignSpare(db, userId);
    }
    // Another delivery may take the new room first; then it has one fewer to make.
    while (!room) {
      await this.makeSpare();
      room = await assignSpare(db, userId);
    }
    return room;
  }

  /** False while Synapse makes the rooms, since one that Herald made would be encrypted. */
  async usesSpares(): Promise<boolean> {
    return !this.appearance?.reserved || !(await this.unencrypted.applies());
  }

  async makeSpare(): Promise<void> {
    const { db, homeserver, settings } = this.parts;
    if (!this.appearance) throw new Error('Rooms were asked for before the homeserver was reached');
    const request = blueprint(homeserver.userId, this.appearance, settings.room_version);
    const { fingerprint } = styleOf(homeserver.userId, this.appearance);
    await addSpare(db, await homeserver.createRoom(request), fingerprint);
  }

  survey(): Promise<unknown> {
    return (this.surveying ??= surveyRooms(this.parts).finally(() => (this.surveying = undefined)));
  }

  /** An invite shows the room as it is when it is sent, so this room cannot wait its turn. */
  private async catchUp(room: Room): Promise<void> {
    const style = await readStyle(this.parts.db);
    if (!style || style.fingerprint === room.style) return;
    const state = await this.parts.homeserver.state(room.room_id);
    if (state) {
      if (!(await vetState(this.parts, room, state))) throw new RoomGone('the room is not a notice room');
      await applyStyle(this.parts, room, state, style);
    }
    await finishRestyle(this.parts.db, room.room_id, style.fingerprint);
  }

  private async autoJoin(room: Room): Promise<void> {
    if (!this.parts.settings.auto_join || room.membership === 'join') return;
    await this.asUser(room, 'joined for the user', (user) => user.join(room.user_id, room.room_id));
  }

  private tag(room: Room, isActive = false): Promise<boolean> {
    return this.asUser(
      room,
      'tagged',
      (user) => user.tagAsServerNotices(room.user_id, room.room_id),
      isActive,
    );
  }

  /** A notice matters more than its tag, so a refusal or a bad tag token is logged and passed over. */
  private async asUser(
    room: Room,
    done: string,
    act: (user: OnBehalf) => Promise<void>,
    isActive = false,
  ): Promise<boolean> {
    const { onBehalf } = this.parts;
    if (!onBehalf || (!isActive && (await onBehalf.countsAsActivity()))) return false;
    try {
      await act(onBehalf);
      return true;
    } catch (error) {
      if (!isRefusal(error) && !isBadToken(error)) throw error;
      this.parts.log.warn({ user: room.user_id }, `A notice room was not ${done}: ${messageOf(error)}`);
      return false;
    }
  }
}
