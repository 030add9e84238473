// Adds one delivery per notice and recipient. The table allows no second, so any step here may be repeated.
import { queryOne, type Database, type Sql } from '../../db/database.ts';
import { rowsPerPiece } from '../../db/pieces.ts';
import { idsOf } from '../accounts/index.ts';
import { hurry, PRIORITY, REQUEUED } from '../delivery/index.ts';
import { kindOf, type Notice, type NoticeKinds } from './notice.ts';

const SLICE = 5000;
const FIRST_SLICE = 2000;
/** Up to this many people, a notice overtakes broadcasts. */
const FEW = 100;

/** In SQL: the notice still has recipients to be added, whether or not it is paused. */
export const UNQUEUED = `queue_state <> 'idle'`;
export const BEING_QUEUED = `${UNQUEUED} AND state = 'active'`;

/** Some users to queue a notice for, and where that leaves the notice. */
type Slice = Pick<Notice, 'queue_state'> & { userIds: string[]; queued_through?: string };

/** An announcement to one person overtakes even those to a few, which can take a minute if their rooms are new. */
export function priorityFor(recipients: number): number {
  if (recipients === 1) return PRIORITY.single;
  return recipients <= FEW ? PRIORITY.urgent : PRIORITY.bulk;
}

/** Queues a notice for those of these users who are in its audience, and returns how many that adds. */
export async function queue(
  sql: Sql,
  notice: Pick<Notice, 'id' | 'kind'>,
  kinds: NoticeKinds,
  userIds: string[],
  priority: number,
): Promise<number> {
  const { audience, passingReasons } = kindOf(kinds, notice);
  const queued = await sql.query<{ user_id: string }>(
    `INSERT INTO deliveries AS d (notice_id, user_id, priority, turn, last_seen_at)
     SELECT n.id, a.user_id, $3, n.turn, a.last_seen_at FROM notices n, accounts a
     WHERE n.id = $1 AND a.user_id = ANY ($2) AND NOT a.deactivated AND ${audience}
     ORDER BY a.user_id
     ON CONFLICT (user_id, notice_id) DO UPDATE SET ${REQUEUED} WHERE d.state = 'skipped' AND d.reason_code = ANY ($4)
     RETURNING user_id`,
    [notice.id, userIds, priority, passingReasons],
  );
  if (priority <= PRIORITY.urgent && queued.length > 0) await hurry(sql, idsOf(queued));
  return queued.length;
}

/** Queues the next slice of the oldest notice that is not fully queued, and returns whether there was one. */
export async function queueNextSlice(db: Database, kinds: NoticeKinds): Promise<boolean> {
  if ((await db.query(`SELECT FROM notices WHERE ${BEING_QUEUED} LIMIT 1`)).length === 0) return false;
  return db.transaction(async (sql) => {
    const [notice] = await sql.query<Notice>(
      `SELECT * FROM notices WHERE ${BEING_QUEUED} ORDER BY turn LIMIT 1 FOR NO KEY UPDATE`,
    );
    if (!notice) return false;
    const { userIds, queue_state, queued_through } = await nextSlice(sql, notice, rowsPerPiece(db, SLICE));
    if (notice.parent_id === null) await queue(sql, notice, kinds, userIds, notice.priority);
    else await queueAmendment(sql, notice, userIds);
    const position = [notice.id, queue_state, queued_through ?? null];
    await sql.query('UPDATE notices SET queue_state = $2, queued_through = $3 WHERE id = $1', position);
    return true;
  });
}

/** The first slice lets sending start at once, and with the right people. Unless it held them all, a scan follows. */
async function nextSlice(sql: Sql, notice: Notice, size: number): Promise<Slice> {
  const users = async (from: string, limit: number, ...values: unknown[]): Promise<string[]> =>
    idsOf(await sql.query(`SELECT user_id FROM ${from} LIMIT ${limit}`, values));
  if (notice.queue_state === 'scanning') {
    const userIds = await users('accounts WHERE user_id > $1 ORDER BY 1', size, notice.queued_through ?? '');
    if (userIds.length < size) return { userIds, queue_state: 'idle' };
    return { userIds, queue_state: 'scanning', queued_through: userIds.at(-1) };
  }
  const isAmendment = notice.parent_id !== null;
  const limit = isAmendment ? size : Math.min(FIRST_SLICE, size);
  const userIds = await (isAmendment
    ? users('deliveries WHERE notice_id = $1', limit, notice.parent_id)
    : users('accounts ORDER BY last_seen_at DESC NULLS LAST', limit));
  return { userIds, queue_state: userIds.length < limit ? 'idle' : 'scanning' };
}

/**
 * Queues an amendment for those who were sent its parent, or may have been. Each user's deliveries go in order,
 * so by the time it is sent, the parent's outcome is known.
 */
async function queueAmendment(sql: Sql, notice: Notice, userIds: string[]): Promise<void> {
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
}

/** Queues for these users the broadcasts that have yet to reach them, so that a later notice cannot come first. */
export async function queueEarlierNotices(
  sql: Sql,
  kinds: NoticeKinds,
  userIds: string[],
  except: Notice[] = [],
): Promise<void> {
  const earlier = await sql.query<Notice>(
    `SELECT * FROM notices WHERE ${BEING_QUEUED} AND parent_id IS NULL AND id <> ALL ($1)`,
    [except.map(({ id }) => id)],
  );
  for (const notice of earlier) await queue(sql, notice, kinds, userIds, notice.priority);
}

/** Considers accounts that just appeared or changed for every standing notice. */
export async function queueStandingNotices(sql: Sql, kinds: NoticeKinds, userIds: string[]): Promise<void> {
  const standing = await sql.query<Notice>('SELECT * FROM notices WHERE standing ORDER BY id');
  if (standing.length === 0) return;
  await queueEarlierNotices(sql, kinds, userIds, standing);
  const priority = userIds.length <= FEW ? PRIORITY.urgent : PRIORITY.bulk;
  for (const notice of standing) await queue(sql, notice, kinds, userIds, priority);
  // Those who have been active move up in the queue. Among those who were brought forward, the order stays.
  await sql.query(
    `UPDATE deliveries d SET last_seen_at = a.last_seen_at FROM accounts a
     WHERE d.user_id = ANY ($1) AND a.user_id = d.user_id AND d.state = 'queued' AND d.priority <> $2
       AND a.last_seen_at > coalesce(d.last_seen_at, '-infinity')`,
    [userIds, PRIORITY.active],
  );
}

/** Has every account considered again for the standing notices of this kind. */
export async function restartQueueing(sql: Sql, kind: string): Promise<void> {
  await sql.query(
    `UPDATE notices SET queue_state = 'starting', queued_through = NULL WHERE kind = $1 AND standing`,
    [kind],
  );
}

/** How many notices still have recipients to be added. */
export async function countBeingQueued(sql: Sql): Promise<number> {
  const query = `SELECT (SELECT count(*) FROM notices WHERE ${BEING_QUEUED})
    + (SELECT count(*) FROM bulk_writes WHERE state = 'writing' AND kind = 'named notice') AS count`;
  return (await queryOne<{ count: number }>(sql, query)).count;
}
