// What the events that the homeserver pushes to Herald say about notice rooms. Storing them again changes nothing.
import { z } from 'zod';
import type { Sql } from '../../db/database.ts';
import { findState } from '../../matrix/events.ts';
import { asLocalUserId } from '../../matrix/user-id.ts';
import { isJsonObject, type JsonObject } from '../../text/json.ts';
import { idsOf } from '../accounts/index.ts';
import { asMembership, endsNoticeRoom } from './ownership.ts';
import type { RoomParts } from './parts.ts';
import { inviteBackQueue, restyleQueue, secondRoomQueue } from './queues.ts';
import { adopt, roomOf, roomsById, type Member } from './store.ts';
import { differs, isStyleType, readStyle } from './style.ts';
import { doubt, type Doubt } from './vetting.ts';

const LATEST_TS = 1e14;

// Old user ids may hold any character. PostgreSQL stores no NUL or half a surrogate pair, and one would fail the
// whole transaction.
const matrixId = z.string().regex(/^[^\0\p{Surrogate}]{1,255}$/u);

const stateEvent = z.looseObject({
  type: z.string(),
  room_id: matrixId,
  state_key: z.string(),
  content: z.custom<JsonObject>(isJsonObject),
});
type StateEvent = z.infer<typeof stateEvent>;

const memberEvent = stateEvent.extend({
  sender: matrixId,
  state_key: matrixId,
  origin_server_ts: z.int().nonnegative(),
  content: z.object({ membership: z.string() }),
});

const receiptEvent = z.object({
  room_id: matrixId,
  content: z.record(
    matrixId,
    z.object({ 'm.read': z.record(matrixId, z.object({ ts: z.int().min(0).max(LATEST_TS) })).default({}) }),
  ),
});

/** Returns whether someone may have to be invited back. */
export async function storeEvents(parts: RoomParts, events: unknown[]): Promise<boolean> {
  const { db, homeserver, config } = parts;
  const now = parts.clock();
  const state = events
    .filter((event) => isJsonObject(event) && 'state_key' in event)
    .flatMap((event) => stateEvent.safeParse(event).data ?? []);
  await restyleQueue.add(db, await roomsThatLostTheStyle(parts, state), now);

  const byOthers = state.filter(
    (event) => event.type !== 'm.room.member' || event.state_key !== homeserver.userId,
  );
  const doubts = byOthers.flatMap(doubtFrom);
  // Every change of membership is among the doubts too.
  if (doubts.length === 0) return false;
  const members = byOthers.flatMap((event) => localMemberFrom(event, config.server_name));
  const invites = members.filter(
    ({ membership, sender }) => membership === 'invite' && sender === homeserver.userId,
  );
  const mayHaveLeft = await db.transaction(async (sql) => {
    await doubt(sql, doubts, now);
    if (invites.length > 0) await adoptUnknown(sql, invites, now);
    const joins = members.filter(({ membership }) => membership === 'join');
    await parts.checkLinks(
      sql,
      joins.map(({ user_id, ts }) => ({ user_id, at: asDate(ts), urgent: true })),
      now,
    );
    return members.length > 0 && recordMemberships(sql, members, now);
  });
  await tryAgainWhereOpened(parts, members);
  return mayHaveLeft;
}

/** An invite or a join may have let in a user for whom something is held. */
async function tryAgainWhereOpened({ db, deliveries, wake }: RoomParts, members: Member[]): Promise<void> {
  const who = (membership: string): string[] =>
    idsOf(members.filter((each) => each.membership === membership));
  const queued =
    (await deliveries.tryAgainAfterInvite(db, who('invite'))) +
    (await deliveries.tryAgainNow(db, who('join')));
  if (queued > 0) wake();
}

/** Synapse resets a room to its own config when it sends a notice itself. */
async function roomsThatLostTheStyle(
  { db, homeserver }: RoomParts,
  state: StateEvent[],
): Promise<{ key: string }[]> {
  // The creator's first join has the global profile, and the room's own follows at once.
  const isNewProfile = ({ state_key, unsigned }: StateEvent): boolean =>
    state_key === homeserver.userId && isJsonObject(unsigned) && Boolean(unsigned.replaces_state);
  const changes = state.filter(
    (event) => isStyleType(event.type) && (!event.state_key || isNewProfile(event)),
  );
  const style = changes.length > 0 ? await readStyle(db) : undefined;
  return changes.flatMap(({ room_id, type, state_key, content }) => {
    const wanted = style && findState(style.events, type, state_key);
    return wanted && differs(wanted, content) ? [{ key: room_id }] : [];
  });
}

/** Whether the event shows a second person in the room, or a way in for one. */
function doubtFrom(event: StateEvent): Doubt[] {
  const { room_id, type, state_key } = event;
  if (type === 'm.room.member') return [{ room_id, unless_owner: matrixId.safeParse(state_key).data }];
  return endsNoticeRoom(event) ? [{ room_id }] : [];
}

function localMemberFrom(event: StateEvent, serverName: string): (Member & { sender: string })[] {
  const data = event.type === 'm.room.member' && memberEvent.safeParse(event).data;
  if (!data || asLocalUserId(data.state_key, serverName) !== data.state_key) return [];
  const { room_id, sender, state_key: user_id, origin_server_ts: ts } = data;
  return [{ room_id, user_id, membership: asMembership(data.content.membership), ts, sender }];
}

/**
 * Herald records a room before inviting to it, so an invite to an unknown one is Synapse's or an admin's. The room
 * may be a lobby, which vetting will show.
 */
async function adoptUnknown(sql: Sql, invites: Member[], now: Date): Promise<void> {
  const known = await roomsById(
    sql,
    invites.map(({ room_id }) => room_id),
  );
  for (const invite of invites) {
    const { room_id: key, user_id } = invite;
    if (known.has(key)) continue;
    const first = await roomOf(sql, user_id);
    await adopt(sql, invite, now, { vetted: false });
    if (first && first.room_id !== key && first.membership !== 'leave')
      await secondRoomQueue.add(sql, [{ key, user_id, payload: { first: first.room_id } }], now);
  }
}

/** PostgreSQL would refuse a time that is absurdly late. */
function asDate(ts: number): Date {
  return new Date(Math.min(ts, LATEST_TS));
}

/**
 * Applies the newest change per room, unless a newer one is known. The room is then checked against the homeserver
 * if the user left, if two changes have the same time, or if they first joined and it still lacks its tag.
 */
async function recordMemberships(sql: Sql, members: Member[], now: Date): Promise<boolean> {
  const changed = await sql.query<{ key: string; user_id: string; to_check: boolean }>(
    `UPDATE rooms r SET membership = c.membership, membership_ts = c.ts,
       joined_at = CASE WHEN c.joined THEN coalesce(r.joined_at, $2) ELSE r.joined_at END
     FROM (
       SELECT DISTINCT ON (room_id, user_id) *,
         bool_or(membership = 'join') OVER (PARTITION BY room_id, user_id) AS joined
       FROM json_to_recordset($1::text::json) AS (room_id text, user_id text, membership text, ts bigint)
       ORDER BY room_id, user_id, ts DESC, membership = 'leave' DESC
     ) c, LATERAL (SELECT * FROM rooms WHERE room_id = c.room_id OFFSET 0) was
     WHERE r.room_id = c.room_id AND r.user_id = c.user_id AND NOT r.retired
       AND (c.ts > r.membership_ts OR (c.ts = r.membership_ts AND c.membership <> r.membership))
     RETURNING r.room_id AS key, r.user_id, c.membership = 'leave' OR c.ts = was.membership_ts
       OR (c.joined AND was.joined_at IS NULL AND NOT r.tagged) AS to_check`,
    [JSON.stringify(members), now],
  );
  const checks = changed.filter(({ to_check }) => to_check);
  await inviteBackQueue.add(sql, checks, now);
  return checks.length > 0;
}

/**
 * Notes how far users have read. A receipt for a notice covers it and those before. One for any other event,
 * such as the user's own join, covers what had been sent when it was given.
 */
export async function storeReceipts(parts: RoomParts, ephemeral: unknown[]): Promise<void> {
  const { db, deliveries } = parts;
  const receipts = ephemeral.flatMap((event) => {
    if (!isJsonObject(event) || event.type !== 'm.receipt') return [];
    const { room_id, content = {} } = receiptEvent.safeParse(event).data ?? {};
    return Object.entries(content).flatMap(([event_id, kinds]) =>
      Object.entries(kinds['m.read']).map(([user_id, { ts }]) => ({ room_id, event_id, user_id, ts })),
    );
  });
  if (receipts.length === 0) return;
  const sent = await deliveries.whenSent(db, receipts);
  // Someone whose newest event is no notice may be looking at an empty room.
  const others = receipts.filter(({ event_id }) => !sent.has(event_id));
  await parts.checkLinks(
    db,
    others.map(({ user_id, ts }) => ({ user_id, at: asDate(ts) })),
    parts.clock(),
  );
  const read = receipts.map((receipt) => ({
    ...receipt,
    ts: sent.get(receipt.event_id)?.getTime() ?? receipt.ts,
  }));
  await db.query(
    `UPDATE rooms r SET read_up_to = greatest(r.read_up_to, c.at)
     FROM (
       SELECT room_id, user_id, to_timestamp(max(ts) / 1000.0) AS at
       FROM json_to_recordset($1::text::json) AS (room_id text, user_id text, ts bigint) GROUP BY room_id, user_id
     ) c
     WHERE r.room_id = c.room_id AND r.user_id = c.user_id`,
    [JSON.stringify(read)],
  );
}
