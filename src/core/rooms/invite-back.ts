import { queryOne, type Sql } from '../../db/database.ts';
import { backOff } from '../../jobs/back-off.ts';
import type { Task } from '../../jobs/task.ts';
import { isRefusal } from '../../matrix/error.ts';
import { memberEvent } from '../../matrix/events.ts';
import { DAY_MS, later } from '../../runtime/clock.ts';
import type { AccountMirror } from '../accounts/index.ts';
import { InviteRefused, RoomGone, Suspended } from './errors.ts';
import type { NoticeRooms } from './notice-rooms.ts';
import { asMembership } from './ownership.ts';
import type { RoomParts } from './parts.ts';
import { inviteBackQueue, workOnRooms } from './queues.ts';
import { isInUse, roomsOf, type Room } from './store.ts';
import { vetState } from './vetting.ts';

const FIRST_DELAY_MS = 2000;
const RENEWED = 'matrix_herald.renewed';
const START_OVER_AFTER_MS = 600_000;

export interface InviteBackParts extends RoomParts {
  rooms: NoticeRooms;
  mirror: AccountMirror;
  /** Whether the room holds something that the user, who left at this time, still has to see. */
  hasMoreToRead: (userId: string, leftAt: Date) => Promise<boolean>;
}

/** Looks at rooms whose user seems to have left or just joined, and invites them back or tags the room. */
export function inviteBackTask(parts: InviteBackParts): Task {
  const { name, batch, failure } = inviteBackQueue.settings;
  const checkRoom = (room: Room, renew = false): Promise<Date | void> =>
    check(parts, room, renew).catch((error: unknown) => {
      const visit = { user_id: room.user_id, at: parts.clock(), urgent: true };
      if (error instanceof RoomGone) return parts.checkLinks(parts.db, [visit], visit.at);
      // The next notice tries again; until then a refusal would only repeat.
      if (isRefusal(error)) parts.log.warn({ user: room.user_id }, `${failure}: ${error.message}`);
      else if (!(error instanceof Suspended)) throw error;
    });
  return {
    name,
    title: 'Inviting users back',
    due: [inviteBackQueue.due],
    everyReplica: true,
    run: async () =>
      (await workOnRooms(inviteBackQueue, parts, async (room, { payload }) =>
        isInUse(room) ? checkRoom(room, payload?.renew) : undefined,
      )) === batch,
  };
}

/** Has these users invited back if they are out of their rooms. Call it when their accounts are reactivated. */
export async function recheckRooms(sql: Sql, userIds: readonly string[], now: Date): Promise<void> {
  const rooms = [...(await roomsOf(sql, userIds)).values()];
  await inviteBackQueue.add(
    sql,
    rooms.map(({ room_id, user_id }) => ({ key: room_id, user_id })),
    now,
  );
}

/**
 * For users who have stopped ignoring the notices user. Their client was not told of an invite that was made
 * meanwhile, and will not be unless it is made again.
 */
export async function renewInvites(sql: Sql, userIds: readonly string[], now: Date): Promise<void> {
  const rooms = [...(await roomsOf(sql, userIds)).values()].filter(
    ({ membership }) => membership === 'invite',
  );
  await inviteBackQueue.add(
    sql,
    rooms.map(({ room_id, user_id }) => ({ key: room_id, user_id, payload: { renew: true } })),
    now,
  );
}

/** Has those of these users whom the homeserver refused to invite back tried now. */
export async function retryRefusedInvites(sql: Sql, userIds: readonly string[], now: Date): Promise<void> {
  const rooms = await sql.query<{ key: string; user_id: string }>(
    `SELECT room_id AS key, user_id FROM rooms
     WHERE user_id = ANY ($1) AND invite_refused_at IS NOT NULL AND membership = 'leave' AND NOT retired`,
    [userIds],
  );
  await inviteBackQueue.add(sql, rooms, now);
}

/** When to invite again: at once, then after 2 s, 8 s, 32 s and so on up to a day. An invite that lasts resets that. */
export function nextInvite(
  room: Pick<Room, 'invited_at' | 'reinvites'>,
  now: Date,
): { at: Date; reinvites: number } {
  // Two doublings for each invite.
  const delay = room.reinvites === 0 ? 0 : backOff(2 * room.reinvites - 1, FIRST_DELAY_MS, DAY_MS);
  const at = later(room.invited_at ?? now, delay);
  return { at, reinvites: now > later(at, START_OVER_AFTER_MS) ? 1 : room.reinvites + 1 };
}

/** Returns when to look again, if ever. Pushed events are only hints: the room's own state decides. */
async function check(parts: InviteBackParts, stored: Room, renew: boolean): Promise<Date | void> {
  const { db, homeserver, rooms, clock } = parts;
  const state = (await homeserver.state(stored.room_id)) ?? (await rooms.giveUp(stored));
  const event = memberEvent(state, stored.user_id);
  if (!(await vetState(parts, stored, state)) || !event) return;
  const membership = asMembership(event.content.membership);
  const room = { ...stored, membership, membership_ts: event.origin_server_ts };
  // A change that was pushed meanwhile may be newer than `state`, and stays.
  await db.query(
    'UPDATE rooms SET membership = $2, membership_ts = $3 WHERE room_id = $1 AND membership_ts = $4',
    [room.room_id, membership, room.membership_ts, stored.membership_ts],
  );
  if (membership === 'join') await rooms.tagOnJoining(room, state);
  // Synapse drops an invite that is the same as the last, so this one carries the time.
  if (membership === 'invite' && renew)
    await homeserver.setState(room.room_id, 'm.room.member', room.user_id, {
      membership,
      [RENEWED]: +clock(),
    });
  if (membership !== 'leave') return;

  // Deactivation leaves every room, and may be newer than the last sweep.
  const { accounts, problem } = await parts.mirror.refresh([room.user_id]);
  const account = accounts.get(room.user_id);
  if (!account && problem) return later(clock(), inviteBackQueue.settings.firstRetryMs);
  if (!account || account.deactivated) return;
  const before = event.unsigned?.prev_content?.membership ?? (room.joined_at ? 'join' : 'invite');
  // A rejection from before Herald adopted the room is no reason for an invite out of the blue.
  const rejected = before === 'invite' && room.invited_at !== null;
  const always = parts.config.server_notices.invite_back === 'always';
  if (!rejected && !always && !(await parts.hasMoreToRead(room.user_id, new Date(room.membership_ts))))
    return;

  const { at, reinvites } = nextInvite(room, clock());
  if (at > clock()) return at;
  try {
    await rooms.invite({ ...room, reinvites }, account);
  } catch (error) {
    if (!(
      error instanceof InviteRefused &&
      (await parts.hasMoreToRead(room.user_id, new Date(room.membership_ts)))
    ))
      throw error;
    return noteRefusal(parts, room);
  }
}

/** Returns when to try again: after as long as the invite has been refused so far, up to a day. */
async function noteRefusal({ db, clock }: InviteBackParts, { room_id }: Room): Promise<Date> {
  const now = clock();
  const { since } = await queryOne<{ since: Date }>(
    db,
    `UPDATE rooms SET invite_refused_at = coalesce(invite_refused_at, $2) WHERE room_id = $1
     RETURNING invite_refused_at AS since`,
    [room_id, now],
  );
  return later(now, Math.min(Math.max(+now - +since, FIRST_DELAY_MS), DAY_MS));
}
