// Users who are at their client go ahead of the rest of a broadcast.
import type { Sql } from '../../db/database.ts';
import { idsOf, type Sighting } from '../accounts/index.ts';
import { OBSTRUCTED, PRIORITY, release } from './outbox.ts';

const HELD_AS_DORMANT = `state = 'held' AND reason_code = 'dormant'`;

/** For `Task.due`: the deliveries that a user's activity could help. Each is ordered as its index is. */
export const AWAITING_ACTIVITY = [
  `SELECT FROM deliveries WHERE state = 'queued' AND priority >= ${PRIORITY.active} ORDER BY priority`,
  `SELECT FROM deliveries WHERE ${HELD_AS_DORMANT} ORDER BY user_id`,
  `SELECT FROM deliveries WHERE ${OBSTRUCTED} ORDER BY user_id`,
];

/**
 * Moves these users' unsent deliveries ahead, and returns whether any moved. Only someone who has just come back
 * goes to the very front: those who stay online are seen over and over, and would keep overtaking them.
 */
export async function bringForward(sql: Sql, sightings: Sighting[]): Promise<boolean> {
  const userIds = idsOf(sightings);
  const moved = await sql.query(
    `UPDATE deliveries d SET priority = least(priority, $3),
       last_seen_at = greatest(d.last_seen_at, CASE WHEN s.came_back THEN s.at END)
     FROM json_to_recordset($1::text::json) AS s (user_id text COLLATE "C", at timestamptz, came_back boolean)
     WHERE d.user_id = ANY ($2) AND d.user_id = s.user_id AND (priority > $3 OR s.came_back)
       AND (state IN ('queued', 'waiting', 'sending') OR (${HELD_AS_DORMANT}) OR (${OBSTRUCTED}))
     RETURNING 1`,
    [JSON.stringify(sightings), userIds, PRIORITY.active],
  );
  return moved.length + (await release(sql, userIds, 'dormant')) > 0;
}
