import { idsOf } from '../accounts/index.ts';
import { queryOne, type Database, type Sql } from '../../db/database.ts';
import { rowsPerPiece } from '../../db/pieces.ts';
import { describeReason, hurry, PRIORITY } from '../delivery/index.ts';
import { kindOf, NOTICE_COLUMNS, type Notice, type NoticeKinds } from './notice.ts';

const SLICE = 5000;
const HEAD_START = 2000;
/** Up to this many people, a notice overtakes broadcasts. */
export const FEW = 100;

export const BEING_QUEUED = `queue_cursor IS NOT NULL AND state = 'active'`;

/** An announcement to one person overtakes even those to a few, which can take a minute if their rooms are new. */
export function priorityFor(recipients: number): number {
  if (recipients === 1) return PRIORITY.urgent - 1;
  return recipients <= FEW ? PRIORITY.urgent : PRIORITY.bulk;
}

/**
 * Queues the next slice of the oldest notice that is not fully queued, and answers whether there was one.
 * The most recently active go first, so that sending starts at once and with the right people.
 */
export async function queueNextSlice(db: Database, kinds: NoticeKinds): Promise<boolean> {
  const any = await db.query(`SELECT FROM notices WHERE ${BEING_QUEUED} LIMIT 1`);
  if (any.length === 0) return false;
  const size = rowsPerPiece(db, SLICE);
  return db.transaction(async (sql) => {
    const [notice] = await sql.query<Notice>(
      `SELECT ${NOTICE_COLUMNS} FROM notices WHERE ${BEING_QUEUED} ORDER BY turn LIMIT 1 FOR NO KEY UPDATE`,
    );
    if (!notice) return false;
    const cursor =
      notice.parent_id === null
        ? await queueSlice(sql, notice, kinds, size)
        : await queueAmendment(sql, notice, size);
    await sql.query('UPDATE notices SET queue_cursor = $2 WHERE id = $1', [notice.id, cursor]);
    return true;
  });
}

/** Returns the next cursor, or null after the last slice. */
async function queueSlice(
  sql: Sql,
  notice: Notice,
  kinds: NoticeKinds,
  size: number,
): Promise<string | null> {
  if (notice.queue_cursor !== '') {
    const { userIds, cursor } = await nextAccounts(sql, notice, size);
    await queue(sql, notice, kinds, userIds, notice.priority);
    return cursor;
  }
  const limit = Math.min(HEAD_START, size);
  const active = await sql.query<{ user_id: string }>(
    `SELECT user_id FROM accounts ORDER BY last_seen_at DESC NULLS LAST LIMIT ${limit}`,
  );
  await queue(sql, notice, kinds, idsOf(active), notice.priority);
  // Every user id sorts after '@'.
  return active.length === limit ? '@' : null;
}

/**
 * Queues an edit, retraction or unpinning for those who were sent its parent, or may have been. Theirs goes out
 * after the parent's, when that is known. Returns the next cursor, or null after the last slice.
 */
async function queueAmendment(sql: Sql, notice: Notice, size: number): Promise<string | null> {
  const recipients = await sql.query<{ user_id: string }>(
    `SELECT user_id FROM deliveries WHERE notice_id = $1 LIMIT ${size + 1}`,
    [notice.parent_id],
  );
  const { userIds, cursor } =
    recipients.length <= size
      ? { userIds: idsOf(recipients), cursor: null }
      : await nextAccounts(sql, notice, size);
  const queued = await sql.query<{ user_id: string }>(
    // OFFSET 0 keeps the look-up per user; as a join it could read all the parent's deliveries for each slice.
    `INSERT INTO deliveries (notice_id, user_id, priority, turn, last_seen_at)
     SELECT n.id, d.user_id, n.priority, n.turn, d.last_seen_at FROM notices n, unnest($2::text[]) who,
       LATERAL (SELECT * FROM deliveries WHERE user_id = who AND notice_id = n.parent_id OFFSET 0) d
     WHERE n.id = $1 AND (d.state IN ('sent', 'sending') OR d.unsure)
     ON CONFLICT DO NOTHING RETURNING user_id`,
    [notice.id, userIds],
  );
  if (notice.priority <= PRIORITY.urgent) await hurry(sql, idsOf(queued));
  return cursor;
}

async function nextAccounts(
  sql: Sql,
  { queue_cursor }: Notice,
  size: number,
): Promise<{ userIds: string[]; cursor: string | null }> {
  const userIds = idsOf(
    await sql.query(`SELECT user_id FROM accounts WHERE user_id > $1 ORDER BY user_id LIMIT ${size}`, [
      queue_cursor,
    ]),
  );
  return { userIds, cursor: userIds[size - 1] ?? null };
}

/** Gives these users their turn now in broadcasts that are still being queued, so that a later notice comes after. */
export async function queueAheadOfTime(
  sql: Sql,
  kinds: NoticeKinds,
  userIds: string[],
  except: Notice[] = [],
): Promise<void> {
  const earlier = await sql.query<Notice>(
    `SELECT ${NOTICE_COLUMNS} FROM notices WHERE ${BEING_QUEUED} AND parent_id IS NULL AND id <> ALL ($1)`,
    [except.map(({ id }) => id)],
  );
  for (const notice of earlier) await queue(sql, notice, kinds, userIds, notice.priority);
}

/** Considers accounts that just appeared or changed for every notice that still stands. */
export async function offerStanding(sql: Sql, kinds: NoticeKinds, userIds: string[]): Promise<void> {
  const standing = await sql.query<Notice>(
    `SELECT ${NOTICE_COLUMNS} FROM notices WHERE standing ORDER BY id`,
  );
  if (standing.length === 0) return;
  await queueAheadOfTime(sql, kinds, userIds, standing);
  const priority = userIds.length <= FEW ? PRIORITY.urgent : PRIORITY.bulk;
  for (const notice of standing) await queue(sql, notice, kinds, userIds, priority);
  await sql.query(
    `UPDATE deliveries d SET last_seen_at = a.last_seen_at FROM accounts a
     WHERE d.user_id = ANY ($1) AND a.user_id = d.user_id AND d.state = 'queued' AND a.last_seen_at > d.last_seen_at`,
    [userIds],
  );
}

/** Queues a notice for those of these users who are in its audience, once each, however often it is called. */
export async function queue(
  sql: Sql,
  notice: Pick<Notice, 'id' | 'kind'>,
  kinds: NoticeKinds,
  userIds: string[],
  priority: number,
): Promise<number> {
  const kind = kindOf(kinds, notice);
  const queued = await sql.query<{ user_id: string }>(
    `INSERT INTO deliveries AS d (notice_id, user_id, priority, turn, last_seen_at)
     SELECT n.id, a.user_id, $3, n.turn, coalesce(a.last_seen_at, '-infinity') FROM notices n, accounts a
     WHERE n.id = $1 AND a.user_id = ANY ($2) AND NOT a.deactivated AND ${kind.audience}
     ORDER BY a.user_id
     ON CONFLICT (user_id, notice_id) DO UPDATE SET state = 'queued', reason = NULL, finished_at = NULL
       WHERE d.state = 'skipped' AND d.reason = ANY ($4)
     RETURNING user_id`,
    [notice.id, userIds, priority, kind.passingReasons.map((code) => describeReason(code))],
  );
  if (priority <= PRIORITY.urgent && queued.length > 0) await hurry(sql, idsOf(queued));
  return queued.length;
}

/** How many notices still have recipients to be added. */
export async function countBeingQueued(sql: Sql): Promise<number> {
  const { count } = await queryOne<{ count: number }>(
    sql,
    `SELECT (SELECT count(*) FROM notices WHERE ${BEING_QUEUED})
       + (SELECT count(*) FROM bulk_writes WHERE state = 'writing' AND kind = 'named notice') AS count`,
  );
  return count;
}
