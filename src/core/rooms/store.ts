import type { EffectiveMembership } from 'matrix-bot-sdk';
import { queryOne, type Sql } from '../../db/database.ts';
import { codeOf } from '../../runtime/errors.ts';

/** The setting that says under which rules the notices user's rooms were last surveyed. */
export const SURVEYED = 'rooms.surveyed';
const UNIQUE_VIOLATION = '23505';

export interface StoredRoom {
  room_id: string;
  /** Null for a spare room, and for a retired one that is nobody's. */
  user_id: string | null;
  retired: boolean;
  blocked: boolean;
  membership: EffectiveMembership | 'none';
  membership_ts: number;
  invited_at: Date | null;
  /** The user was invited, but could not join then, or may have left since without Herald knowing. */
  invite_in_doubt: boolean;
  joined_at: Date | null;
  tagged: boolean;
  vetted: boolean;
  /** How often the room has been doubted. */
  doubts: number;
  reinvites: number;
  /** The fingerprint of the style that it was last seen to have. Null if Herald has not looked. */
  style: string | null;
  /** Set while Synapse is purging it for Herald. */
  purge_id: string | null;
}

/** A user's notice room. */
export interface Room extends StoredRoom {
  user_id: string;
}

/** A user's membership of a room, with the homeserver's timestamp for it. */
export interface Member {
  room_id: string;
  user_id: string;
  membership: EffectiveMembership;
  ts: number;
}

export function isInUse(room: StoredRoom): room is Room {
  return room.user_id !== null && !room.retired;
}

export async function roomsOf(sql: Sql, userIds: readonly string[]): Promise<Map<string, Room>> {
  const rooms = await sql.query<Room>('SELECT * FROM rooms WHERE user_id = ANY ($1) AND NOT retired', [
    userIds,
  ]);
  return new Map(rooms.map((room) => [room.user_id, room]));
}

export async function roomOf(sql: Sql, userId: string): Promise<Room | undefined> {
  return (await roomsOf(sql, [userId])).get(userId);
}

export async function roomsById(sql: Sql, roomIds: string[]): Promise<Map<string, StoredRoom>> {
  const rooms = await sql.query<StoredRoom>('SELECT * FROM rooms WHERE room_id = ANY ($1)', [roomIds]);
  return new Map(rooms.map((room) => [room.room_id, room]));
}

/** The rooms that were once taken for this user's, except those known to be blocked. */
export async function retiredRoomsOf(sql: Sql, userId: string): Promise<string[]> {
  const query =
    'SELECT room_id FROM rooms WHERE user_id = $1 AND retired AND NOT blocked AND purge_id IS NULL';
  return (await sql.query<Room>(query, [userId])).map(({ room_id }) => room_id);
}

export function countRooms(
  sql: Sql,
): Promise<Record<'total' | 'invited' | 'joined' | 'left' | 'spare', number>> {
  return queryOne(
    sql,
    `SELECT count(user_id) AS total, count(*) FILTER (WHERE membership = 'invite') AS invited,
       count(*) FILTER (WHERE membership = 'join') AS joined, count(*) FILTER (WHERE membership = 'leave') AS left,
       count(*) FILTER (WHERE user_id IS NULL) AS spare
     FROM rooms WHERE NOT retired`,
  );
}

export async function countSpares(sql: Sql): Promise<number> {
  const query = 'SELECT count(*) FROM rooms WHERE user_id IS NULL AND NOT retired';
  return (await queryOne<{ count: number }>(sql, query)).count;
}

export async function addSpare(sql: Sql, roomId: string, style: string | null = null): Promise<void> {
  await sql.query('INSERT INTO rooms (room_id, style) VALUES ($1, $2) ON CONFLICT DO NOTHING', [
    roomId,
    style,
  ]);
}

/** Gives the user a spare room, if there is one. If they got a room meanwhile, it returns that one. */
export async function assignSpare(sql: Sql, userId: string): Promise<Room | undefined> {
  try {
    const [room] = await sql.query<Room>(
      `UPDATE rooms SET user_id = $1
       WHERE room_id = (SELECT room_id FROM rooms WHERE user_id IS NULL AND NOT retired
                        ORDER BY room_id LIMIT 1 FOR UPDATE SKIP LOCKED)
       RETURNING *`,
      [userId],
    );
    return room;
  } catch (error) {
    if (codeOf(error) !== UNIQUE_VIOLATION) throw error;
    return roomOf(sql, userId);
  }
}

/** Takes a room out of use. It stays on record, or the next survey would adopt it again. */
export async function retire(sql: Sql, roomId: string): Promise<void> {
  await sql.query(
    `INSERT INTO rooms (room_id, retired) VALUES ($1, true)
     ON CONFLICT (room_id) DO UPDATE SET retired = true, vetted = false`,
    [roomId],
  );
}

/** Takes a retired room back into use, unless its user has another. */
export async function reinstate(sql: Sql, { room_id, user_id, membership, ts }: Member): Promise<void> {
  await sql.query(
    `UPDATE rooms SET retired = false, vetted = false, membership = $3, membership_ts = $4
     WHERE room_id = $1 AND NOT EXISTS (SELECT FROM rooms WHERE user_id = $2 AND NOT retired)`,
    [room_id, user_id, membership, ts],
  );
}

/**
 * Takes on a room that Herald has no record of, and returns whether it is the user's first. Synapse makes a new
 * room whenever a user has left the last, so of several the one they joined wins, then one they are invited to,
 * then the one they left last. The others are recorded as retired.
 */
export async function adopt(
  sql: Sql,
  member: Member,
  now: Date,
  { vetted }: { vetted: boolean },
): Promise<boolean> {
  const values = [member.room_id, member.user_id, member.membership, member.ts];
  const replaced = await sql.query(
    `UPDATE rooms SET retired = true
     WHERE user_id = $2 AND NOT retired AND NOT EXISTS (SELECT FROM rooms WHERE room_id = $1)
       AND CASE $3 WHEN 'join' THEN membership <> 'join'
                   WHEN 'invite' THEN membership IN ('none', 'leave')
                   ELSE membership = 'leave' AND membership_ts < $4 END
     RETURNING 1`,
    values,
  );
  const [added] = await sql.query<Room>(
    `INSERT INTO rooms (room_id, user_id, membership, membership_ts, vetted, invited_at, joined_at, awaits_survey, retired)
     SELECT $1, $2, $3, $4, $6, CASE WHEN $3 <> 'leave' THEN $5::timestamptz END, CASE WHEN $3 = 'join' THEN $5 END,
       $3 = 'leave', EXISTS (SELECT FROM rooms WHERE user_id = $2 AND NOT retired)
     WHERE NOT is_erased($2) ON CONFLICT DO NOTHING RETURNING retired`,
    [...values, now, vetted],
  );
  if (!added) await disownIfErased(sql, member);
  return replaced.length === 0 && added?.retired === false;
}

/** The homeserver may still show an erased user's room that Herald has not seen. It is recorded as nobody's. */
async function disownIfErased(sql: Sql, { room_id, user_id }: Member): Promise<void> {
  const query =
    'INSERT INTO rooms (room_id, retired) SELECT $1, true WHERE is_erased($2) ON CONFLICT DO NOTHING';
  await sql.query(query, [room_id, user_id]);
}

/** Keeps nothing of an erased user's rooms but their ids, and returns how many there were. */
export async function disownRooms(sql: Sql, userId: string): Promise<number> {
  const rooms = await sql.query<Room>('DELETE FROM rooms WHERE user_id = $1 RETURNING room_id', [userId]);
  for (const { room_id } of rooms) await retire(sql, room_id);
  return rooms.length;
}

/** Since the backup was made, spare rooms may have been given out, and rooms made or left. */
export async function recheckRoomsAfterRestore(sql: Sql): Promise<void> {
  await sql.script(
    `DELETE FROM rooms WHERE user_id IS NULL AND NOT retired;
     UPDATE rooms SET invite_in_doubt = true WHERE NOT retired AND invited_at IS NOT NULL;
     DELETE FROM settings WHERE name = '${SURVEYED}'`,
  );
}

/** A membership that the homeserver reported since `room` was read is newer than this invite, and stays. */
export async function recordInvite(sql: Sql, room: Room, now: Date): Promise<void> {
  await sql.query(
    `UPDATE rooms SET invited_at = $2, invite_in_doubt = $7, invite_refused_at = NULL, tagged = $3, reinvites = $4,
       membership = CASE WHEN membership_ts = $5 THEN $6 ELSE membership END
     WHERE room_id = $1`,
    [
      room.room_id,
      now,
      room.tagged,
      room.reinvites,
      room.membership_ts,
      room.membership,
      room.invite_in_doubt,
    ],
  );
}

export async function recordTag(sql: Sql, roomId: string): Promise<void> {
  await sql.query('UPDATE rooms SET tagged = true WHERE room_id = $1', [roomId]);
}
