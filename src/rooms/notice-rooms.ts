import type { Config } from '../config/load.ts';
import type { Sql } from '../db/database.ts';
import { readSetting, writeSetting } from '../db/settings.ts';
import { messageOf } from '../errors.ts';
import { isBadToken, isRefusal, saysBlocked } from '../matrix/error.ts';
import { memberEvent } from '../matrix/homeserver.ts';
import type { OnBehalf } from '../matrix/on-behalf.ts';
import { setUpNoticesUser, type Appearance } from './appearance.ts';
import { applyStyle } from './apply-style.ts';
import { markUnchecked } from './blocked.ts';
import { blueprint } from './blueprint.ts';
import { ownerOf } from './ownership.ts';
import {
  addSpare,
  assignSpare,
  INVITE_IN_DOUBT,
  recordInvite,
  recordTag,
  recordVetted,
  retire,
  type Room,
} from './store.ts';
import { finishRestyle } from './style-store.ts';
import { declareStyle, readStyle, styleOf } from './style.ts';
import { surveyRooms } from './survey.ts';
import { UnencryptedRooms, type UnencryptedParts } from './unencrypted.ts';

const SURVEYED = 'rooms.surveyed';

export interface NoticeRoomsParts extends UnencryptedParts {
  settings: Config['server_notices'];
  onBehalf: OnBehalf | undefined;
}

export interface Invitee {
  user_id: string;
  guest: boolean;
}

/** The room was purged or blocked. It is retired, so the next try makes a new one. */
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
    if (await readSetting(db, SURVEYED)) return;
    await surveyRooms(this.parts);
    await writeSetting(db, SURVEYED, true);
  }

  /** The user's room, with them invited or in it. `again` says that an earlier try may have made a room. */
  async open(invitee: Invitee, known: Room | undefined, again: boolean): Promise<Room> {
    const room = known && (await this.vet(known)) ? known : await this.assign(invitee.user_id, again);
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

  /** Whether the room is fit for personal links. One known only from an invite is retired if it is not. */
  async vet(room: Room): Promise<boolean> {
    if (room.vetted) return true;
    const { db, homeserver } = this.parts;
    const state = (await homeserver.state(room.room_id)) ?? [];
    const fit = ownerOf(state, homeserver.userId)?.user_id === room.user_id;
    await (fit ? recordVetted : retire)(db, room.room_id);
    return fit;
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

  private async assign(userId: string, again: boolean): Promise<Room> {
    const { db } = this.parts;
    const fromSynapse = this.appearance?.reserved && (await this.unencrypted.roomFor(userId));
    if (fromSynapse && (await this.vet(fromSynapse))) return fromSynapse;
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
    await applyStyle(this.parts, room, style);
    await finishRestyle(this.parts.db, room.room_id, style.fingerprint);
  }

  private async autoJoin(room: Room): Promise<void> {
    if (!this.parts.settings.auto_join || room.membership === 'join') return;
    await this.asUser(room, 'joined for the user', (user) => user.join(room.user_id, room.room_id));
  }

  private tag(room: Room): Promise<boolean> {
    return this.asUser(room, 'tagged', (user) => user.tagAsServerNotices(room.user_id, room.room_id));
  }

  /** A notice matters more than its tag, so a refusal or a bad tag token is logged and passed over. */
  private async asUser(room: Room, done: string, act: (user: OnBehalf) => Promise<void>): Promise<boolean> {
    if (!this.parts.onBehalf) return false;
    try {
      await act(this.parts.onBehalf);
      return true;
    } catch (error) {
      if (!isRefusal(error) && !isBadToken(error)) throw error;
      this.parts.log.warn({ user: room.user_id }, `A notice room was not ${done}: ${messageOf(error)}`);
      return false;
    }
  }
}
