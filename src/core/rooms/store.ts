import { queryOne, type Sql } from '../../db/database.ts';
import { codeOf } from '../../runtime/errors.ts';

export type Membership = 'none' | 'invite' | 'join' | 'leave';

export interface Room {
  room_id: string;
  user_id: string;
  membership: Membership;
  membership_ts: number;
  invited_at: Date | null;
  joined_at: Date | null;
  tagged: boolean;
  vetted: boolean;
  reinvites: number;
  check_at: Date | null;
  style: string;
  restyle_at: Date | null;
}

/** A user's room, or a spare one. */
export interface RoomToVet extends Pick<Room, 'room_id' | 'vetted' | 'restyle_at'> {
  user_id: string | null;
}

export interface Doubt {
  room_id: string;
  /** The user whose membership changed, which is no cause for doubt in their own room. */
  unless_of?: string | undefined;
}

export interface MembershipChange {
  room_id: string;
  user_id: string;
  membership: Membership;
  ts: number;
}

const COLUMNS =
  'room_id, user_id, membership, membership_ts, invited_at, joined_at, tagged, vetted, reinvites, check_at, style, restyle_at';
const UNIQUE_VIOLATION = '23505';
// Nobody is invited back while a survey may yet find a room that they are in.
const AFTER_THE_SURVEY = new Date('9999-01-01T00:00:00Z');

/** As `invited_at`: the user was invited, and may have left since without Herald knowing. */
export const INVITE_IN_DOUBT = new Date(0);

export async function roomsOf(sql: Sql, userIds: string[]): Promise<Map<string, Room>> {
  const rooms = await sql.query<Room>(
    `SELECT ${COLUMNS} FROM rooms WHERE user_id = ANY ($1) AND NOT retired`,
    [userIds],
  );
  return new Map(rooms.map((room) => [room.user_id, room]));
}

export async function addSpare(sql: Sql, roomId: string, style = ''): Promise<void> {
  await sql.query('INSERT INTO rooms (room_id, style) VALUES ($1, $2) ON CONFLICT DO NOTHING', [
    roomId,
    style,
  ]);
}

/** Gives the user a spare room, if there is one. If they got a room meanwhile, that is the answer. */
export async function assignSpare(sql: Sql, userId: string): Promise<Room | undefined> {
  try {
    const [room] = await sql.query<Room>(
      `UPDATE rooms SET user_id = $1
       WHERE room_id = (SELECT room_id FROM rooms WHERE user_id IS NULL AND NOT retired
                        ORDER BY room_id LIMIT 1 FOR UPDATE SKIP LOCKED)
       RETURNING ${COLUMNS}`,
      [userId],
    );
    return room;
  } catch (error) {
    if (codeOf(error) !== UNIQUE_VIOLATION) throw error;
    return (await roomsOf(sql, [userId])).get(userId);
  }
}

export async function retire(sql: Sql, roomId: string): Promise<void> {
  await sql.query(
    `INSERT INTO rooms (room_id, retired) VALUES ($1, true)
     ON CONFLICT (room_id) DO UPDATE SET retired = true, vetted = false, check_at = NULL`,
    [roomId],
  );
}

/**
 * Takes on a room that Herald has no record of, and answers whether it is the user's first. Synapse makes a new
 * room whenever a user has left the last, so of several the one they joined wins, then one they are invited to,
 * then the one they left last. The others are recorded as retired.
 */
export async function adopt(
  sql: Sql,
  found: MembershipChange,
  now: Date,
  { vetted }: { vetted: boolean },
): Promise<boolean> {
  const { room_id, user_id, membership, ts } = found;
  const left = membership === 'leave';
  const replaced = await sql.query(
    `UPDATE rooms SET retired = true, check_at = NULL
     WHERE user_id = $2 AND NOT retired AND NOT EXISTS (SELECT FROM rooms WHERE room_id = $1)
       AND CASE $3 WHEN 'join' THEN membership <> 'join'
                   WHEN 'invite' THEN membership IN ('none', 'leave')
                   ELSE membership = 'leave' AND membership_ts < $4 END
     RETURNING 1`,
    [room_id, user_id, membership, ts],
  );
  const [added] = await sql.query<{ retired: boolean }>(
    `INSERT INTO rooms (room_id, user_id, membership, membership_ts, invited_at, joined_at, vetted,
                        retired, check_at)
     SELECT $1, $2, $3, $4, $5, CASE WHEN $3 = 'join' THEN $5::timestamptz END, $6,
            taken, CASE WHEN NOT taken THEN $7::timestamptz END
     FROM (SELECT EXISTS (SELECT FROM rooms WHERE user_id = $2 AND NOT retired) AS taken) t
     ON CONFLICT DO NOTHING RETURNING retired`,
    [room_id, user_id, membership, ts, left ? null : now, vetted, left ? AFTER_THE_SURVEY : null],
  );
  return replaced.length === 0 && added?.retired === false;
}

/** Makes the adopted rooms that their users had left due a check. */
export async function checkAdopted(sql: Sql, now: Date): Promise<void> {
  await sql.query('UPDATE rooms SET check_at = $1 WHERE check_at = $2', [now, AFTER_THE_SURVEY]);
}

/** Has these rooms read again before the next write to them, and in the background meanwhile. */
export async function doubt(sql: Sql, doubts: Doubt[], now: Date): Promise<void> {
  await sql.query(
    `UPDATE rooms r SET vetted = false, restyle_at = $2
     FROM json_to_recordset($1::text::json) AS d (room_id text, unless_of text)
     WHERE r.room_id = d.room_id AND NOT r.retired AND (r.user_id = d.unless_of) IS NOT TRUE`,
    [JSON.stringify(doubts), now],
  );
}

/** Does nothing if a new doubt, which moves `restyle_at`, has come since `room` was read. */
export async function recordVetted(sql: Sql, room: RoomToVet): Promise<void> {
  await sql.query(
    'UPDATE rooms SET vetted = true WHERE room_id = $1 AND restyle_at IS NOT DISTINCT FROM $2',
    [room.room_id, room.restyle_at],
  );
}

/** The rooms that were once taken for this user's, except those known to be blocked. No index serves this. */
export async function retiredRoomsOf(sql: Sql, userId: string): Promise<string[]> {
  const rows = await sql.query<{ room_id: string }>(
    'SELECT room_id FROM rooms WHERE user_id = $1 AND retired AND NOT blocked',
    [userId],
  );
  return rows.map(({ room_id }) => room_id);
}

/** Takes a retired room back into use, unless its user has another. */
export async function reinstate(sql: Sql, found: MembershipChange): Promise<void> {
  await sql.query(
    `UPDATE rooms SET retired = false, vetted = false, membership = $3, membership_ts = $4
     WHERE room_id = $1 AND NOT EXISTS (SELECT FROM rooms WHERE user_id = $2 AND NOT retired)`,
    [found.room_id, found.user_id, found.membership, found.ts],
  );
}

/** Those of these rooms that have not been seen to be a notice room or a spare one. */
export async function unexplainedRooms(sql: Sql, roomIds: string[]): Promise<string[]> {
  const rows = await sql.query<{ id: string }>(
    `SELECT id FROM unnest($1::text[]) id WHERE NOT EXISTS (
       SELECT FROM rooms WHERE room_id = id AND ((vetted AND user_id IS NOT NULL) OR (style <> '' AND NOT retired)))`,
    [roomIds],
  );
  return rows.map(({ id }) => id);
}

export async function unknownRooms(sql: Sql, roomIds: string[]): Promise<string[]> {
  const rows = await sql.query<{ id: string }>(
    'SELECT id FROM unnest($1::text[]) id WHERE NOT EXISTS (SELECT FROM rooms WHERE room_id = id)',
    [roomIds],
  );
  return rows.map(({ id }) => id);
}

/** A membership that the homeserver reported since `room` was read is newer than this invite, and stays. */
export async function recordInvite(sql: Sql, room: Room, now: Date): Promise<void> {
  await sql.query(
    `UPDATE rooms SET invited_at = $2, tagged = $3, reinvites = $4,
       membership = CASE WHEN membership_ts = $5 THEN $6 ELSE membership END
     WHERE room_id = $1`,
    [room.room_id, now, room.tagged, room.reinvites, room.membership_ts, room.membership],
  );
}

export async function recordTag(sql: Sql, roomId: string): Promise<void> {
  await sql.query('UPDATE rooms SET tagged = true WHERE room_id = $1', [roomId]);
}

/**
 * Applies the newest change per room, unless a newer one is known: replays and late arrivals change nothing.
 * Anything but a plain step forward is then checked against the homeserver, as is a first join to a room that
 * still lacks its tag. Returns whether a check is due.
 */
export async function recordMemberships(sql: Sql, changes: MembershipChange[], now: Date): Promise<boolean> {
  const rows = await sql.query<{ due: boolean }>(
    `UPDATE rooms r SET membership = c.membership, membership_ts = c.ts,
       joined_at = CASE WHEN c.joined THEN coalesce(r.joined_at, $2) ELSE r.joined_at END,
       check_at = CASE WHEN c.membership = 'leave' OR c.ts = r.membership_ts
                         OR (c.joined AND r.joined_at IS NULL AND NOT r.tagged) THEN $2 ELSE r.check_at END
     FROM (
       SELECT DISTINCT ON (room_id, user_id) *,
         bool_or(membership = 'join') OVER (PARTITION BY room_id, user_id) AS joined
       FROM json_to_recordset($1::text::json) AS (room_id text, user_id text, membership text, ts bigint)
       ORDER BY room_id, user_id, ts DESC, membership = 'leave' DESC
     ) c
     WHERE r.room_id = c.room_id AND r.user_id = c.user_id AND NOT r.retired
       AND (c.ts > r.membership_ts OR (c.ts = r.membership_ts AND c.membership <> r.membership))
     RETURNING r.check_at IS NOT NULL AS due`,
    [JSON.stringify(changes), now],
  );
  return rows.some(({ due }) => due);
}

/** Takes rooms that are due a check. They come due again at `retryAt` unless `finishCheck` says otherwise. */
export function claimChecks(sql: Sql, now: Date, retryAt: Date, limit: number): Promise<Room[]> {
  return sql.query(
    `UPDATE rooms SET check_at = $2
     WHERE room_id = ANY (ARRAY(SELECT room_id FROM rooms WHERE check_at <= $1
                                ORDER BY check_at LIMIT $3 FOR UPDATE SKIP LOCKED))
     RETURNING ${COLUMNS}`,
    [now, retryAt, limit],
  );
}

/** Does nothing if another check was asked for meanwhile. */
export async function finishCheck(sql: Sql, room: Room, next: Date | null): Promise<void> {
  await sql.query('UPDATE rooms SET check_at = $2 WHERE room_id = $1 AND check_at = $3', [
    room.room_id,
    next,
    room.check_at,
  ]);
}

/** Stores what the homeserver's own state says, over whatever was known when `room` was read. */
export async function correctMembership(
  sql: Sql,
  room: Room,
  membership: Membership,
  ts: number,
): Promise<void> {
  await sql.query(
    'UPDATE rooms SET membership = $2, membership_ts = $3 WHERE room_id = $1 AND membership_ts = $4',
    [room.room_id, membership, ts, room.membership_ts],
  );
}

/** Herald only tells apart being invited, being in, and being out. */
export function asMembership(value: unknown): Membership {
  return value === 'invite' || value === 'join' ? value : 'leave';
}

/** Has these users invited back if they are out of their rooms. Call it when their accounts are reactivated. */
export async function recheckRooms(sql: Sql, userIds: readonly string[], now: Date): Promise<void> {
  await sql.query('UPDATE rooms SET check_at = $2 WHERE user_id = ANY ($1) AND NOT retired', [userIds, now]);
}

/** Makes an erased user's rooms nobody's, and returns how many there were. */
export async function disownRooms(sql: Sql, userId: string): Promise<number> {
  const rooms = await sql.query<{ room_id: string }>(
    'DELETE FROM rooms WHERE user_id = $1 RETURNING room_id',
    [userId],
  );
  for (const { room_id } of rooms) await retire(sql, room_id);
  return rooms.length;
}

/** Call it after a restore. Since the backup, spare rooms may have been given out, and rooms made or left. */
export async function recheckRoomsAfterRestore(sql: Sql): Promise<void> {
  await sql.script(
    `DELETE FROM rooms WHERE user_id IS NULL AND NOT retired;
     UPDATE rooms SET invited_at = '${INVITE_IN_DOUBT.toISOString()}' WHERE NOT retired AND invited_at IS NOT NULL;
     DELETE FROM settings WHERE name = 'rooms.surveyed'`,
  );
}

export type RoomCounts = Record<'total' | 'invited' | 'joined' | 'left' | 'spare', number>;

export function countRooms(sql: Sql): Promise<RoomCounts> {
  return queryOne(
    sql,
    `SELECT count(user_id) AS total, count(*) FILTER (WHERE membership = 'invite') AS invited,
       count(*) FILTER (WHERE membership = 'join') AS joined, count(*) FILTER (WHERE membership = 'leave') AS left,
       count(*) FILTER (WHERE user_id IS NULL) AS spare
     FROM rooms WHERE NOT retired`,
  );
}
