import type { Sql } from '../../db/database.ts';
import type { RoomToVet } from './store.ts';

/** Takes a room that may lack this style. It comes due again at `retryAt` unless `finishRestyle` is called. */
export async function claimRestyle(
  sql: Sql,
  fingerprint: string,
  now: Date,
  retryAt: Date,
): Promise<RoomToVet | undefined> {
  const [room] = await sql.query<RoomToVet>(
    // An index cannot answer <>, but it can answer a range on either side. Second tries come last.
    `UPDATE rooms SET restyle_at = $3
     WHERE room_id = coalesce(
       (SELECT room_id FROM rooms WHERE NOT retired AND restyle_at IS NULL AND style > $1 ORDER BY style LIMIT 1),
       (SELECT room_id FROM rooms WHERE NOT retired AND restyle_at IS NULL AND style < $1
        ORDER BY style DESC LIMIT 1),
       (SELECT room_id FROM rooms WHERE NOT retired AND restyle_at <= $2 ORDER BY restyle_at LIMIT 1))
     RETURNING room_id, user_id, vetted, restyle_at`,
    [fingerprint, now, retryAt],
  );
  return room;
}

/** Leaves the room due if another look was asked for since the claim, whose `retryAt` this is. */
export async function finishRestyle(
  sql: Sql,
  roomId: string,
  fingerprint: string,
  retryAt: Date | null = null,
): Promise<void> {
  await sql.query('UPDATE rooms SET style = $2, restyle_at = nullif(restyle_at, $3) WHERE room_id = $1', [
    roomId,
    fingerprint,
    retryAt,
  ]);
}

export async function askForRestyle(sql: Sql, roomIds: string[], at: Date): Promise<void> {
  await sql.query('UPDATE rooms SET restyle_at = $2 WHERE room_id = ANY ($1) AND NOT retired', [roomIds, at]);
}

/** Whether this event is a notice to the user. */
export async function isNotice(sql: Sql, userId: string, eventId: string): Promise<boolean> {
  const rows = await sql.query('SELECT FROM deliveries WHERE user_id = $1 AND event_id = $2', [
    userId,
    eventId,
  ]);
  return rows.length > 0;
}
