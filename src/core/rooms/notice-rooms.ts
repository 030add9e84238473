import type { Sql } from '../../db/database.ts';
import type { NewJob } from '../../jobs/queue.ts';
import { isMisrouted, isRefusal, replyOf, saysBlocked } from '../../matrix/error.ts';
import { memberEvent, type RoomEvent } from '../../matrix/events.ts';
import { messageOf } from '../../runtime/errors.ts';
import type { Account } from '../accounts/index.ts';
import { roomOptions, setUpNoticesUser, type Appearance } from './appearance.ts';
import { InviteRefused, NoUsableRoom, RoomGone, Suspended } from './errors.ts';
import { isMarked } from './ownership.ts';
import type { RoomParts } from './parts.ts';
import { blockCheckQueue } from './queues.ts';
import { applyStyle } from './restyle.ts';
import { addSpare, assignSpare, recordInvite, recordTag, retire, roomOf, type Room } from './store.ts';
import { declareStyle, readStyle, styleOf } from './style.ts';
import { surveyOnce, surveyRooms, type Survey } from './survey.ts';
import { tagAndJoin } from './tag-and-join.ts';
import { UnencryptedRooms } from './unencrypted.ts';
import { vet, vetState } from './vetting.ts';

const MAX_ROOMS_TRIED = 4;
const JUST_JOINED_MS = 600_000;

export interface Recipient extends Pick<Account, 'user_id' | 'kind' | 'suspended'> {
  /** They are served before a broadcast's recipients. */
  goesAhead?: boolean;
}

/** Gives each user their one notice room, and sees that they are invited to it. */
export class NoticeRooms {
  private appearance: Appearance | undefined;
  private unencrypted: UnencryptedRooms | undefined;
  private surveying: Promise<void> | undefined;
  /** Those who wait for a room to be made, in the order in which they get one. */
  private readonly awaitingRoom: ((made: Promise<void>) => void)[] = [];
  private readonly blockChecks = new Set<NewJob<{ since: string }>>();

  constructor(readonly parts: RoomParts) {}

  /** Must succeed before any room is opened: users whom Synapse gave a room must not get a second. */
  async prepare(): Promise<void> {
    const { db, homeserver } = this.parts;
    this.appearance = await setUpNoticesUser(this.parts);
    if (this.appearance.reserved && homeserver.admin)
      this.unencrypted = new UnencryptedRooms(this.parts, homeserver.admin, () => this.survey());
    await declareStyle(db, styleOf(this.appearance));
    await surveyOnce(this.parts);
  }

  /**
   * The user's room, with them in it or able to join it. `isRetry` says that an earlier try may have made a room.
   * Throws `Suspended` if they are invited and cannot join.
   */
  async open(user: Recipient, known: Room | undefined, isRetry: boolean): Promise<Room> {
    const { db, clock } = this.parts;
    if (user.suspended) known = (await this.joinThroughSynapse(user.user_id, known)) ?? known;
    const room = await this.vettedRoom(user, known, isRetry);
    const { room_id, user_id, membership } = room;
    const hasWayIn = membership === 'join' || (membership === 'invite' && !user.suspended);
    if (!room.invited_at || room.invite_in_doubt || !hasWayIn) return this.invite(room, user);
    // Synapse may have just made this room and sent the invite, which leaves the rest of first contact to do.
    const mayBeNew = isRetry || !room.vetted;
    if (mayBeNew) await this.restyleNow(room);
    if (membership === 'invite')
      this.blockChecks.add({ key: room_id, user_id, payload: { since: clock().toISOString() } });
    const mayJoin = mayBeNew && room.joined_at === null;
    const { tagged, refusal } = await tagAndJoin(this.parts, room, { mayJoin });
    if (tagged) await recordTag(db, room_id);
    return saysSuspended(refusal) ? this.invite(room, user) : room;
  }

  /**
   * Queues the checks that `open` left for later. Call it with the outcomes, so that no send waits for the write,
   * and call the function that it returns once that transaction has committed.
   */
  async noteOpened(sql: Sql): Promise<() => void> {
    const checks = [...this.blockChecks];
    await blockCheckQueue.add(sql, checks, this.parts.clock());
    return () => checks.forEach((check) => this.blockChecks.delete(check));
  }

  /** Whether Herald may write to the room. If not, the room is retired. */
  vet(room: Room): Promise<boolean> {
    return vet(this.parts, room);
  }

  /** Every step is safe to repeat, and the record comes last, so a crash part-way is made good. */
  async invite(room: Room, user: Recipient): Promise<Room> {
    const { db, homeserver, clock } = this.parts;
    const invited: Room = { ...room, membership: 'invite' };
    await this.restyleNow(room);
    try {
      if (user.kind === 'guest')
        await homeserver.setState(room.room_id, 'm.room.guest_access', '', { guest_access: 'can_join' });
      await homeserver.invite(room.room_id, room.user_id);
    } catch (error) {
      const membership = await this.membershipAfter(error, room);
      if (membership !== 'join' && membership !== 'invite')
        throw new InviteRefused(messageOf(error), replyOf(error));
      invited.membership = membership;
    }
    // Tagging through the module also has Synapse forget that the user had no room, as it may have noted since they left.
    const retag = room.membership === 'leave' && this.parts.config.synapse_module !== undefined;
    const { tagged, joined, refusal } = await tagAndJoin(
      this.parts,
      retag ? { ...invited, tagged: false } : invited,
      { mayJoin: true },
    );
    invited.tagged ||= tagged;
    const shutOut = invited.membership !== 'join' && !joined && (user.suspended || saysSuspended(refusal));
    // The next notice then comes this way again, and joins them if it can.
    invited.invite_in_doubt = shutOut;
    await recordInvite(db, invited, clock());
    if (shutOut) throw new Suspended(`${room.user_id} is suspended`);
    return invited;
  }

  /**
   * Sets a tag that was held back because it would have counted as the user's activity. Someone who has just
   * joined is active anyway. That does not hold in Synapse's rooms, which it may join for them, and tags itself.
   */
  async tagOnJoining(room: Room, state: RoomEvent[]): Promise<void> {
    const { db, clock } = this.parts;
    if (room.tagged || !isMarked(state) || clock().getTime() - room.membership_ts > JUST_JOINED_MS) return;
    if ((await tagAndJoin(this.parts, room, { isActive: true })).tagged) await recordTag(db, room.room_id);
  }

  /** Looks into a refusal: throws `RoomGone` if the room is to blame, and else returns the user's membership. */
  async membershipAfter(error: unknown, room: Room): Promise<unknown> {
    if (!isRefusal(error, 403, 404) || isMisrouted(error)) throw error;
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

  /** False while Synapse makes the rooms, since one that Herald made would be encrypted. */
  async usesSpares(): Promise<boolean> {
    return !(await this.unencrypted?.isNeeded());
  }

  async makeSpare(): Promise<void> {
    const { db, homeserver, config } = this.parts;
    if (!this.appearance) throw new Error('Rooms were asked for before the homeserver was reached');
    const options = roomOptions(this.appearance, config.server_notices.room_version);
    const { fingerprint } = styleOf(this.appearance);
    await addSpare(db, await homeserver.createRoom(options), fingerprint);
  }

  /** Adopts the rooms that Herald does not know. Callers share a survey, unless they follow its `progress`. */
  survey(progress?: Survey): Promise<void> {
    if (progress) return surveyRooms(this.parts, progress);
    return (this.surveying ??= surveyRooms(this.parts).finally(() => (this.surveying = undefined)));
  }

  /**
   * Only Synapse itself can join a suspended user to a room. Without the module, it does that only as it invites them
   * to a notice room, and only if its own `auto_join` is on. Returns that room, if there was cause to ask for one.
   */
  private async joinThroughSynapse(userId: string, known: Room | undefined): Promise<Room | undefined> {
    const { config } = this.parts;
    const isInvited = known?.membership === 'invite' || known?.membership === 'join';
    if (!config.server_notices.auto_join || config.synapse_module || isInvited) return undefined;
    return this.unencrypted?.roomFor(userId);
  }

  private async vettedRoom(user: Recipient, known: Room | undefined, isRetry: boolean): Promise<Room> {
    let room = known;
    for (let tried = 0; tried < MAX_ROOMS_TRIED; tried++) {
      room ??= await this.newRoom(user, isRetry);
      if (await this.vet(room)) return room;
      // Retiring that room may have brought an earlier one back.
      room = await roomOf(this.parts.db, user.user_id);
    }
    throw new NoUsableRoom('every room tried had a second member, or was open to others');
  }

  private async newRoom({ user_id: userId, goesAhead }: Recipient, isRetry: boolean): Promise<Room> {
    const { db } = this.parts;
    let room = (await this.usesSpares()) ? undefined : await this.unencrypted?.roomFor(userId);
    room ??= await assignSpare(db, userId);
    if (!room && isRetry) {
      await this.survey();
      room = await assignSpare(db, userId);
    }
    // Another delivery may take the new room first; then it has one fewer to make.
    while (!room) {
      await this.nextSpare(goesAhead);
      room = await assignSpare(db, userId);
    }
    return room;
  }

  /** Starts making a room, and waits in line for one. With many under way, the last to start takes seconds. */
  private nextSpare(goesAhead = false): Promise<void> {
    return new Promise((resolve) => {
      this.awaitingRoom[goesAhead ? 'unshift' : 'push'](resolve);
      const made = this.makeSpare();
      const handOn = (): void => this.awaitingRoom.shift()?.(made);
      made.then(handOn, handOn);
    });
  }

  /** An invite shows the room as it is when it is sent, so this room cannot wait its turn. */
  private async restyleNow(room: Room): Promise<void> {
    const style = await readStyle(this.parts.db);
    if (!style || style.fingerprint === room.style) return;
    const state = await this.parts.homeserver.state(room.room_id);
    if (state && !(await vetState(this.parts, room, state)))
      throw new RoomGone('the room is not a notice room');
    await applyStyle(this.parts, room, state, style);
  }
}

/** A refused join shows a suspension that the account source cannot know of. */
function saysSuspended(refusal: string | undefined): boolean {
  return refusal?.includes('M_USER_SUSPENDED') ?? false;
}
