import { messageOf } from '../../runtime/errors.ts';
import { ifRefused, isRefusal } from '../../matrix/error.ts';
import { memberEvent, type RoomEvent } from '../../matrix/events.ts';
import { ROOM_REQUEST } from '../../matrix/events.ts';
import type { RoomToVet } from './store.ts';
import { isNotice } from './style-store.ts';
import { counterpart, differs, type Style } from './style.ts';
import type { VettingParts } from './vetting.ts';

const FRESH_INVITE_MS = 600_000;

/**
 * Sends the state events that the room lacks, and returns how many. One that is refused is passed over.
 * `state` must have passed `vetState`.
 */
export async function applyStyle(
  parts: VettingParts,
  room: RoomToVet,
  state: RoomEvent[],
  style: Style,
): Promise<number> {
  const { db, homeserver, log } = parts;
  let tried = 0;
  for (const wanted of style.events) {
    const current = counterpart(state, wanted);
    if (!differs(wanted, current?.content)) continue;
    // An admin set this in this one room, on purpose.
    if (current && room.user_id && (await isNotice(db, room.user_id, current.event_id))) continue;
    tried++;
    try {
      await homeserver.setState(room.room_id, wanted.type, wanted.state_key, wanted.content);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      log.warn({ room: room.room_id }, `A notice room keeps its old ${wanted.type}: ${messageOf(error)}`);
    }
  }
  if (tried > 0 && room.user_id) await renewInvite(parts, room.room_id, room.user_id, state);
  return tried;
}

/** An invite shows the room as it was then. Only one that Synapse has just sent for Herald is worth a second. */
async function renewInvite(
  { homeserver, clock }: VettingParts,
  roomId: string,
  userId: string,
  state: RoomEvent[],
): Promise<void> {
  const invite = memberEvent(state, userId);
  if (invite?.content.membership !== 'invite' || !state.some(({ type }) => type === ROOM_REQUEST)) return;
  if (clock().getTime() - invite.origin_server_ts > FRESH_INVITE_MS) return;
  // Synapse drops an invite that equals the last one, so the extra field lets exactly one more through.
  const content = { membership: 'invite', [ROOM_REQUEST]: true };
  await homeserver.setState(roomId, 'm.room.member', userId, content).catch(ifRefused());
}
