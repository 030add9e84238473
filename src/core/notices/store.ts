// The notices that other folders make, and the changes that they need to them.
import { queryOne, type Sql } from '../../db/database.ts';
import { DAY_MS } from '../../runtime/clock.ts';
import { hurry, PRIORITY } from '../delivery/index.ts';
import { ONE_NAMED } from './audience.ts';
import { CLOSED } from './lifecycle.ts';
import type { Message } from './message.ts';
import type { Notice } from './notice.ts';

const RECENT_NOTICES = 100;

/**
 * Starts the standing notice about a policy's version, and stops queueing the one about the version before.
 * Call it in a transaction that holds `lockAudiences`.
 */
export async function openVersionNotice(
  sql: Sql,
  { kind, policy_id, version }: { kind: string; policy_id: string; version: string },
  now: Date,
): Promise<void> {
  const earlier = 'kind = $1 AND policy_id = $2 AND standing';
  await sql.query(`UPDATE notices SET ${CLOSED} WHERE ${earlier}`, [kind, policy_id]);
  await sql.query(
    `INSERT INTO notices (kind, policy_id, version, standing, queue_state, created_at)
     VALUES ($1, $2, $3, true, 'starting', $4)`,
    [kind, policy_id, version, now],
  );
}

/** Finds or makes the one notice of this kind and round that follows a version's notice, such as its first reminder. */
export function followUpNotice(
  sql: Sql,
  noticeId: number,
  { kind, round }: Pick<Notice, 'kind' | 'round'>,
  now: Date,
): Promise<Pick<Notice, 'id' | 'kind'>> {
  return queryOne(
    sql,
    // Its key is derived from the first notice's, so that if it is made again after a restore it finds its copies.
    `WITH made AS (
       INSERT INTO notices (kind, round, policy_id, version, created_at, key, restored)
       SELECT $2::text, $3::integer, policy_id, version, $4,
         left(encode(sha256(concat(key, $2, $3)::bytea), 'hex'), 32)::uuid, restored
       FROM notices WHERE id = $1 ON CONFLICT DO NOTHING RETURNING id, kind
     )
     SELECT * FROM made UNION ALL
     SELECT n.id, n.kind FROM notices n JOIN notices c USING (policy_id, version)
     WHERE c.id = $1 AND n.kind = $2 AND n.round = $3`,
    [noticeId, kind, round, now],
  );
}

/** Finds or makes the one notice of this kind about a version for the day, in UTC. Its round is the day's number. */
export async function dailyNotice(
  sql: Sql,
  { kind, policy_id, version }: { kind: string; policy_id: string; version: string },
  now: Date,
): Promise<Pick<Notice, 'id' | 'kind'>> {
  const values = [policy_id, version, kind, Math.floor(+now / DAY_MS)];
  const insert = `INSERT INTO notices (policy_id, version, kind, round, created_at) VALUES ($1, $2, $3, $4, $5)
    ON CONFLICT DO NOTHING`;
  const select = 'SELECT id, kind FROM notices WHERE (policy_id, version, kind, round) = ($1, $2, $3, $4)';
  // An insert that conflicts would still use up a notice's id.
  const [found] = await sql.query<Pick<Notice, 'id' | 'kind'>>(select, values);
  if (found) return found;
  await sql.query(insert, [...values, now]);
  return queryOne(sql, select, values);
}

/** Makes an urgent notice for one user, and queues it. Its kind supplies the message when it is sent. */
export async function queuePersonalNotice(
  sql: Sql,
  { kind, user_id, until }: { kind: string; user_id: string; until: Date },
  now: Date,
): Promise<Pick<Notice, 'id' | 'key'>> {
  const notice = await queryOne<Pick<Notice, 'id' | 'key'>>(
    sql,
    `WITH n AS (
       INSERT INTO notices (kind, audience, priority, until, created_at) VALUES ($1, 'one user', $3, $4, $5) RETURNING *
     ), d AS (
       INSERT INTO deliveries (notice_id, user_id, priority, turn, last_seen_at)
       SELECT id, $2, priority, turn, created_at FROM n
     )
     SELECT id, key FROM n`,
    [kind, user_id, PRIORITY.urgent, until, now],
  );
  await hurry(sql, [user_id]);
  return notice;
}

/** Deletes up to `limit` notices of this kind that expired by then, with their deliveries. Returns their ids. */
export async function deleteExpired(sql: Sql, kind: 'signin', by: Date, limit: number): Promise<number[]> {
  const rows = await sql.query<{ id: number }>(
    `SELECT id FROM notices n WHERE kind = '${kind}' AND until <= $1 AND NOT moving AND NOT EXISTS (
       SELECT FROM deliveries WHERE notice_id = n.id AND state IN ('queued', 'sending', 'waiting') OFFSET 0)
     LIMIT ${limit}`,
    [by],
  );
  const ids = rows.map(({ id }) => id);
  if (ids.length === 0) return ids;
  // The ids are given as values. From a subquery, the planner would take them for broadcasts and read every delivery.
  await sql.query('DELETE FROM deliveries WHERE notice_id = ANY ($1)', [ids]);
  await sql.query('DELETE FROM notices WHERE id = ANY ($1)', [ids]);
  return ids;
}

/** After a restore, anyone may have been sent any notice since the backup, so each delivery looks in the room first. */
export async function markNoticesRestored(sql: Sql): Promise<void> {
  await sql.query('UPDATE notices SET restored = true');
}

/** A recent announcement with the very same words. One to a single person does not count, since it may be a test. */
export async function recentDuplicate(sql: Sql, message: Message): Promise<number | undefined> {
  const [duplicate] = await sql.query<{ id: number }>(
    `SELECT id FROM (SELECT * FROM notices WHERE kind = 'announcement' AND audience <> $2
                     ORDER BY id DESC LIMIT ${RECENT_NOTICES}) recent
     WHERE state <> 'retracted' AND message::text = $1
     ORDER BY id DESC LIMIT 1`,
    [JSON.stringify(message), ONE_NAMED],
  );
  return duplicate?.id;
}

/** An announcement to this user alone, with the very same words, that cannot reach them at present. */
export async function heldDuplicate(sql: Sql, userId: string, message: Message): Promise<number | undefined> {
  const [duplicate] = await sql.query<{ id: number }>(
    `SELECT n.id FROM deliveries d JOIN notices n ON n.id = d.notice_id
     WHERE d.user_id = $1 AND d.obstacle IS NOT NULL AND n.audience = $2 AND n.message::text = $3 LIMIT 1`,
    [userId, ONE_NAMED, JSON.stringify(message)],
  );
  return duplicate?.id;
}
