import type { EffectiveMembership } from 'matrix-bot-sdk';
import { findState, type RoomEvent, type StateEvent } from '../../matrix/events.ts';
import { asLocalUserId, serverOf } from '../../matrix/user-id.ts';
import { isJsonObject } from '../../text/json.ts';
import type { Member } from './store.ts';

// The one place that decides what a notice room is. Herald writes to no other room: it would deface a room that
// is not its own, and notices hold personal links. Encryption is no bar, as it is none to Synapse's notices.

/** In the creation event of every room that Herald makes, so that one whose reply was lost is recognised. */
export const ROOM_MARKER = 'matrix_herald.notice_room';

/** The user's power level, too low to post. Every notice room that Synapse makes has the same. */
export const NOTICE_ROOM_POWER = -10;

/** Whether Herald may write to this room as this user's. With no user: whether it is a spare room. */
export function isNoticeRoomOf(state: RoomEvent[], noticesUserId: string, userId: string | null): boolean {
  if (!isMadeForNotices(state, noticesUserId)) return false;
  // Herald gives its own room to a user before inviting them, and keeps it for them after they leave.
  if (isMarked(state) && !othersIn(state, noticesUserId).some(isPresent)) return true;
  return ownerOf(state, noticesUserId)?.user_id === userId;
}

/** Whose notice room this is, if anyone's, judged by its state alone. */
export function ownerOf(state: RoomEvent[], noticesUserId: string): Omit<Member, 'room_id'> | undefined {
  if (!isMadeForNotices(state, noticesUserId)) return undefined;
  const members = othersIn(state, noticesUserId);
  const [owner, ...rest] = members.length === 1 ? members : members.filter(isPresent);
  const userId = owner?.state_key;
  if (!owner || !userId || rest.length > 0) return undefined;
  if (asLocalUserId(userId, serverOf(noticesUserId) ?? '') !== userId) return undefined;
  // Someone with power who outstayed another member is an admin looking in, not the room's user.
  const powers = findState(state, 'm.room.power_levels')?.content.users;
  if (members.length > 1 && isJsonObject(powers) && userId in powers) return undefined;
  return { user_id: userId, membership: asMembership(owner.content.membership), ts: owner.origin_server_ts };
}

/**
 * Whether Herald or Synapse made the room for notices, and it is still closed, whoever is in it. That the notices
 * user made it proves nothing: Synapse makes its auto-join rooms as that user, and an admin can make any room.
 */
export function isMadeForNotices(state: RoomEvent[], noticesUserId: string): boolean {
  const creation = findState(state, 'm.room.create');
  // A type makes it a space or the like.
  if (creation?.sender !== noticesUserId || creation.content.type !== undefined) return false;
  if (!findState(state, 'm.room.join_rules') || state.some(endsNoticeRoom)) return false;
  return (
    isMarked(state) || findState(state, 'm.room.power_levels')?.content.users_default === NOTICE_ROOM_POWER
  );
}

/** Whether this state event lets other people find, join or read the room, or replaces the room. */
export function endsNoticeRoom({ type, content }: StateEvent): boolean {
  switch (type) {
    case 'm.room.join_rules':
      return content.join_rule !== 'invite';
    case 'm.room.history_visibility':
      return content.history_visibility === 'world_readable';
    case 'm.room.canonical_alias':
      return Boolean(content.alias) || (Array.isArray(content.alt_aliases) && content.alt_aliases.length > 0);
    case 'm.room.third_party_invite':
    case 'm.room.tombstone':
      return Object.keys(content).length > 0;
    default:
      return false;
  }
}

/** Whether Herald made the room, and nobody has ever been invited to it. */
export function isUnused(state: RoomEvent[], noticesUserId: string): boolean {
  return isMarked(state) && othersIn(state, noticesUserId).length === 0 && !state.some(endsNoticeRoom);
}

export function othersIn(state: RoomEvent[], noticesUserId: string): RoomEvent[] {
  return state.filter(({ type, state_key }) => type === 'm.room.member' && state_key !== noticesUserId);
}

/** Whether Herald made the room. */
export function isMarked(state: RoomEvent[]): boolean {
  return findState(state, 'm.room.create')?.content[ROOM_MARKER] === true;
}

function isPresent({ content }: RoomEvent): boolean {
  return asMembership(content.membership) !== 'leave';
}

/** Herald only tells apart being invited, being in, and being out. */
export function asMembership(value: unknown): EffectiveMembership {
  return value === 'invite' || value === 'join' ? value : 'leave';
}
