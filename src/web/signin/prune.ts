import { DAY_MS } from '../../runtime/clock.ts';
import type { Sql } from '../../db/database.ts';

const BATCH = 1000;

/** Deletes what has expired, and answers whether there is more. */
export async function pruneSignIns(sql: Sql, now: Date): Promise<boolean> {
  await sql.query('DELETE FROM sessions WHERE expires_at <= $1', [now]);
  await sql.query('DELETE FROM signin_attempts WHERE expires_at <= $1', [now]);
  const pruned = await sql.query(
    `WITH old AS (
       SELECT ARRAY(
         SELECT id FROM notices n WHERE kind = 'signin' AND until <= $1 AND NOT moving AND NOT EXISTS (
           SELECT FROM deliveries WHERE notice_id = n.id AND state IN ('queued', 'sending', 'waiting') OFFSET 0)
         LIMIT ${BATCH}) AS ids
     ), links AS (DELETE FROM signin_links WHERE notice_id = ANY ((SELECT ids FROM old)::bigint[])
     ), sent AS (DELETE FROM deliveries WHERE notice_id = ANY ((SELECT ids FROM old)::bigint[]))
     DELETE FROM notices WHERE id = ANY ((SELECT ids FROM old)::bigint[]) RETURNING 1`,
    [new Date(now.getTime() - DAY_MS)],
  );
  return pruned.length === BATCH;
}
