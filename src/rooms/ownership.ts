import type { RoomEvent } from '../matrix/homeserver.ts';
import { asLocalUserId } from '../matrix/user-id.ts';
import { isJsonObject } from '../text/json.ts';
import { asMembership, type MembershipChange } from './store.ts';

/**
 * Whose notice room this is, if anyone's: a personal link must never go where a second person could read it.
 * Encryption is no bar, since Synapse sent its own notices to such rooms in the clear too.
 */
export function ownerOf(
  state: RoomEvent[],
  noticesUserId: string,
): Omit<MembershipChange, 'room_id'> | undefined {
  const ours = state.some(({ type, sender }) => type === 'm.room.create' && sender === noticesUserId);
  if (!ours || !isClosed(state)) return undefined;
  const members = othersIn(state, noticesUserId);
  const present = members.filter(({ content }) => asMembership(content.membership) !== 'leave');
  const [owner, ...rest] = members.length === 1 ? members : present;
  const userId = owner?.state_key;
  if (!owner || !userId || rest.length > 0) return undefined;
  if (asLocalUserId(userId, noticesUserId.slice(noticesUserId.indexOf(':') + 1)) !== userId) return undefined;
  // Someone with power who outstayed another member is an admin looking in, not the room's user.
  const powers = contentOf(state, 'm.room.power_levels')?.users;
  if (members.length > 1 && isJsonObject(powers) && userId in powers) return undefined;
  return { user_id: userId, membership: asMembership(owner.content.membership), ts: owner.origin_server_ts };
}

export function othersIn(state: RoomEvent[], noticesUserId: string): RoomEvent[] {
  return state.filter(({ type, state_key }) => type === 'm.room.member' && state_key !== noticesUserId);
}

export function isClosed(state: RoomEvent[]): boolean {
  return (
    contentOf(state, 'm.room.join_rules')?.join_rule === 'invite' &&
    contentOf(state, 'm.room.history_visibility')?.history_visibility !== 'world_readable' &&
    // Synapse's auto-join rooms, to which it may invite everyone as the notices user, have an alias.
    !contentOf(state, 'm.room.canonical_alias')?.alias
  );
}

function contentOf(state: RoomEvent[], type: string): RoomEvent['content'] | undefined {
  return state.find((event) => event.type === type)?.content;
}
