// Brings the look of existing rooms into line with the config, a few at a time.
import type { Sql } from '../../db/database.ts';
import type { Task } from '../../jobs/task.ts';
import { ifRefused, isRefusal } from '../../matrix/error.ts';
import { findState, memberEvent, ROOM_REQUEST, type RoomEvent } from '../../matrix/events.ts';
import { isMadeForNotices, isNoticeRoomOf } from './ownership.ts';
import type { RoomParts } from './parts.ts';
import { restyleQueue, workOnRooms } from './queues.ts';
import type { StoredRoom } from './store.ts';
import { CURRENT_FINGERPRINT, differs, readStyle, type Style } from './style.ts';
import { doubt, vetState } from './vetting.ts';

const READ_PER_ROUND = 20;
const CHANGED_PER_ROUND = 2;
const REST_MS = 1000;
const FRESH_INVITE_MS = 600_000;

// An index cannot serve <>, but it can serve the range on either side.
const OUTDATED = ['IS NULL', `< ${CURRENT_FINGERPRINT}`, `> ${CURRENT_FINGERPRINT}`]
  .map(
    (test) =>
      `(SELECT room_id AS key FROM rooms WHERE NOT retired AND style ${test}
          AND NOT EXISTS (SELECT FROM jobs WHERE queue = '${restyleQueue.settings.name}' AND key = room_id OFFSET 0)
        ORDER BY style LIMIT ${READ_PER_ROUND})`,
  )
  .join(' UNION ALL ');

export function restyleTask(parts: RoomParts): Task {
  return {
    name: restyleQueue.settings.name,
    title: 'Updating rooms',
    due: [restyleQueue.due, OUTDATED],
    run: () => restyleSome(parts),
  };
}

async function restyleSome(parts: RoomParts): Promise<number | false> {
  const { db, deliveries, clock } = parts;
  if (await deliveries.isSending(db)) return false;
  let [read, changed] = [0, 0];
  while (read < READ_PER_ROUND && changed < CHANGED_PER_ROUND) {
    const claimed = await workOnRooms(restyleQueue, parts, async (room) => {
      // Counted first, so that a room that fails is paced as one that changes.
      changed++;
      if (room.retired || !(await restyle(parts, room))) changed--;
    });
    read += claimed;
    if (claimed === 0 && !(await queueOutdated(db, clock()))) break;
  }
  return read > 0 && REST_MS;
}

/** Queues some of the rooms that are not known to have the current style, and returns whether there were any. */
async function queueOutdated(sql: Sql, now: Date): Promise<boolean> {
  const rooms = await sql.query<{ key: string }>(OUTDATED, [], { prepare: true });
  await restyleQueue.add(sql, rooms, now);
  return rooms.length > 0;
}

/** Returns whether any event was sent. */
async function restyle(parts: RoomParts, room: StoredRoom): Promise<boolean> {
  const { db, homeserver, clock } = parts;
  const style = await readStyle(db);
  if (!style) throw new Error('the style of notice rooms is not known yet');
  const state = await homeserver.state(room.room_id);
  const hasVisitor =
    state &&
    room.user_id &&
    isMadeForNotices(state, homeserver.userId) &&
    !isNoticeRoomOf(state, homeserver.userId, room.user_id);
  // A room that is gone or has a visitor is dealt with at the next notice. By then the visitor may have left.
  if (hasVisitor && room.vetted) await db.transaction((sql) => doubt(sql, [room], clock()));
  const mayWrite = state && !hasVisitor && (await vetState(parts, room, state));
  return applyStyle(parts, room, mayWrite ? state : undefined, style);
}

/**
 * Sends the state events that the room lacks, records its style, and returns whether it sent any. `state` must have
 * passed `vetState`. Without it nothing is sent, and the room is not looked at again for this style.
 */
export async function applyStyle(
  parts: RoomParts,
  room: StoredRoom,
  state: RoomEvent[] | undefined,
  style: Style,
): Promise<boolean> {
  const { db, homeserver, log } = parts;
  const lacking = state ? await lackingEvents(parts, room, state, style) : [];
  for (const { type, state_key, content } of lacking) {
    await homeserver.setState(room.room_id, type, state_key, content).catch((error: unknown) => {
      if (!isRefusal(error)) throw error;
      log.warn({ room: room.room_id }, `A notice room keeps its old ${type}: ${error.message}`);
    });
  }
  if (state && lacking.length > 0) await renewInvite(parts, room, state);
  await db.query('UPDATE rooms SET style = $2 WHERE room_id = $1', [room.room_id, style.fingerprint]);
  return lacking.length > 0;
}

async function lackingEvents(
  { db, deliveries }: RoomParts,
  { user_id }: StoredRoom,
  state: RoomEvent[],
  style: Style,
): Promise<Style['events']> {
  const lacking = [];
  for (const wanted of style.events) {
    const { event_id, content } = findState(state, wanted.type, wanted.state_key) ?? {};
    if (!differs(wanted, content)) continue;
    // If it was sent as a notice, an admin set it in this one room on purpose.
    const isNotice = user_id && event_id && (await deliveries.whenSent(db, [{ user_id, event_id }])).size > 0;
    if (!isNotice) lacking.push(wanted);
  }
  return lacking;
}

/** An invite shows the room as it was then. Only one that Synapse has just sent for Herald is worth a second. */
async function renewInvite(
  { homeserver, clock }: RoomParts,
  { room_id, user_id }: StoredRoom,
  state: RoomEvent[],
): Promise<void> {
  if (!user_id || !findState(state, ROOM_REQUEST)) return;
  const invite = memberEvent(state, user_id);
  if (
    invite?.content.membership !== 'invite' ||
    clock().getTime() - invite.origin_server_ts > FRESH_INVITE_MS
  )
    return;
  // Synapse drops an invite that equals the last one, so the extra field lets exactly one more through.
  const content = { membership: 'invite', [ROOM_REQUEST]: true };
  await homeserver.setState(room_id, 'm.room.member', user_id, content).catch(ifRefused());
}
