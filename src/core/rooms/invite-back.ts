import type { AccountMirror } from '../accounts/index.ts';
import { later, type Clock } from '../../runtime/clock.ts';
import type { Sql } from '../../db/database.ts';
import { messageOf } from '../../runtime/errors.ts';
import type { Log } from '../../runtime/log.ts';
import { isRefusal } from '../../matrix/error.ts';
import { memberEvent } from '../../matrix/events.ts';
import { type Homeserver } from '../../matrix/homeserver.ts';
import { RoomGone, type NoticeRooms } from './notice-rooms.ts';
import { asMembership, claimChecks, correctMembership, finishCheck, type Room } from './store.ts';
import { vetState } from './vetting.ts';

const BATCH = 4;
const RETRY_CHECK_MS = 10_000;
const CALM_MS = 600_000;
const MAX_DELAY_MS = 86_400_000;

export interface InviteBackParts {
  db: Sql;
  homeserver: Homeserver;
  rooms: NoticeRooms;
  always: boolean;
  mirror: AccountMirror;
  /** Whether the room holds something that the user, who left at this time, still has to see. */
  isNeeded: (userId: string, leftAt: Date) => Promise<boolean>;
  clock: Clock;
  log: Log;
}

/** When to invite again: at once, then 2 s, 8 s, 32 s and so on up to a day, starting over after a calm. */
export function nextInvite(
  room: Pick<Room, 'invited_at' | 'reinvites'>,
  now: Date,
): { at: Date; reinvites: number } {
  const delay = room.reinvites === 0 ? 0 : Math.min(2000 * 4 ** (room.reinvites - 1), MAX_DELAY_MS);
  const at = later(room.invited_at ?? now, delay);
  return { at, reinvites: now > later(at, CALM_MS) ? 1 : room.reinvites + 1 };
}

/** Looks at rooms whose user seems to have left or just joined, and invites them back or tags the room. */
export async function inviteBack(parts: InviteBackParts): Promise<boolean> {
  const now = parts.clock();
  const due = await claimChecks(parts.db, now, later(now, RETRY_CHECK_MS), BATCH);
  await Promise.all(
    due.map(async (room) => {
      try {
        await finishCheck(parts.db, room, await check(parts, room));
      } catch (error) {
        if (error instanceof RoomGone) return;
        parts.log.warn({ user: room.user_id }, `Could not invite a user back: ${messageOf(error)}`);
        // The next notice tries again; until then a refusal would only repeat.
        if (isRefusal(error)) await finishCheck(parts.db, room, null);
      }
    }),
  );
  return due.length === BATCH;
}

/** Answers when to look again, if ever. Transactions are only hints: the room's own state decides. */
async function check(parts: InviteBackParts, known: Room): Promise<Date | null> {
  const state = (await parts.homeserver.state(known.room_id)) ?? (await parts.rooms.giveUp(known));
  if (!(await vetState(parts, known, state))) return null;
  const event = memberEvent(state, known.user_id);
  if (!event) return null;
  const room = {
    ...known,
    membership: asMembership(event.content.membership),
    membership_ts: event.origin_server_ts,
  };
  await correctMembership(parts.db, known, room.membership, room.membership_ts);
  if (room.membership === 'join') await parts.rooms.tagOnJoining(room, state);
  if (room.membership !== 'leave') return null;

  // Deactivation leaves every room, and may be newer than the last sweep.
  const { accounts, problem } = await parts.mirror.refresh([room.user_id]);
  const account = accounts.get(room.user_id);
  if (!account && problem) return later(parts.clock(), RETRY_CHECK_MS);
  if (!account || account.deactivated) return null;
  const before = event.unsigned?.prev_content?.membership ?? (known.joined_at ? 'join' : 'invite');
  // A rejection from before Herald adopted the room is no reason for an invite out of the blue.
  const rejected = before === 'invite' && known.invited_at !== null;
  const wanted =
    rejected || parts.always || (await parts.isNeeded(room.user_id, new Date(room.membership_ts)));
  if (!wanted) return null;

  const now = parts.clock();
  const { at, reinvites } = nextInvite(room, now);
  if (at > now) return at;
  await parts.rooms.invite({ ...room, reinvites }, account.kind === 'guest');
  return null;
}
