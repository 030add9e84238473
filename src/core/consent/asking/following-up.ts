import { later, type Clock } from '../../../runtime/clock.ts';
import type { Config } from '../../../config/load.ts';
import { queryOne, type Database, type Sql } from '../../../db/database.ts';
import { rowsPerPiece } from '../../../db/pieces.ts';
import { PRIORITY } from '../../delivery/index.ts';
import { groupBy } from '../../../runtime/group.ts';
import { queue, type NoticeKinds } from '../../notices/index.ts';
import { REASONS } from './reasons.ts';
import { whoIsBehind } from './situation.ts';

const BATCH = 1000;

export interface FollowUpParts {
  db: Database;
  config: Pick<Config, 'user_consent'>;
  kinds: NoticeKinds;
  clock: Clock;
}

interface Ask {
  user_id: string;
  notice_id: number;
}

/** Notes who has now been asked. Runs in the transaction that records these deliveries. */
export async function noteAsks(sql: Sql, deliveryIds: number[]): Promise<void> {
  await sql.query(
    `INSERT INTO asks (user_id, notice_id, asked_at, reminded_at, email_from)
     SELECT user_id, notice_id, at, at, at
     FROM deliveries d JOIN notices n ON n.id = d.notice_id, greatest(d.finished_at, n.created_at) at
     WHERE d.id = ANY ($1) AND n.kind = 'consent' AND (d.state = 'sent' OR d.reason = $2)
     ON CONFLICT (user_id) DO UPDATE SET notice_id = excluded.notice_id, asked_at = excluded.asked_at,
       reminded_at = excluded.reminded_at, email_from = excluded.email_from,
       open = true, reminders = 0, email = 'unsent', email_tries = 0
     WHERE asks.asked_at < excluded.asked_at`,
    [deliveryIds, REASONS.told],
  );
}

/** Queues the reminders and thanks that are due, and answers how many users it looked at. */
export async function followUp(parts: FollowUpParts): Promise<number> {
  const { reminders, thank_you } = parts.config.user_consent ?? {};
  let seen = await thank(parts, thank_you?.enabled ?? false);
  for (const [index, after] of (reminders?.after ?? []).entries()) {
    // Counted from the reminder before, so that turning reminders on late does not send them all at once.
    seen += await remind(parts, index + 1, after - (reminders?.after[index - 1] ?? 0));
  }
  return seen;
}

async function remind(parts: FollowUpParts, round: number, gap: number): Promise<number> {
  const now = parts.clock();
  const due = 'open AND reminders = $1::integer - 1 AND reminded_at <= $2 ORDER BY reminded_at';
  return takeAsks(parts.db, due, [round, later(now, -gap)], async (sql, behind) => {
    const userIds = behind.map(({ user_id }) => user_id);
    await sql.query('UPDATE asks SET reminders = $2, reminded_at = $3 WHERE user_id = ANY ($1)', [
      userIds,
      round,
      now,
    ]);
    await queueFollowing(sql, parts, behind, 'reminder', round);
  });
}

function thank(parts: FollowUpParts, enabled: boolean): Promise<number> {
  return takeAsks(parts.db, 'answered', [], async (sql, behind, done) => {
    const userIds = [...behind, ...done].map(({ user_id }) => user_id);
    await sql.query('UPDATE asks SET answered = false WHERE user_id = ANY ($1)', [userIds]);
    if (enabled) await queueFollowing(sql, parts, done, 'thanks', 0);
  });
}

/** Locks a batch of asks, closes those with nothing outstanding, and hands on both halves. */
async function takeAsks(
  db: Database,
  condition: string,
  values: unknown[],
  act: (sql: Sql, behind: Ask[], done: Ask[]) => Promise<void>,
): Promise<number> {
  if ((await db.query(`SELECT FROM asks WHERE ${condition} LIMIT 1`, values)).length === 0) return 0;
  return db.transaction(async (sql) => {
    const asks = await sql.query<Ask>(
      `SELECT user_id, notice_id FROM asks WHERE ${condition} LIMIT ${rowsPerPiece(db, BATCH)} FOR UPDATE SKIP LOCKED`,
      values,
    );
    const stillBehind = await whoIsBehind(
      sql,
      asks.map(({ user_id }) => user_id),
    );
    const done = asks.filter(({ user_id }) => !stillBehind.has(user_id));
    await closeAsks(
      sql,
      done.map(({ user_id }) => user_id),
    );
    await act(
      sql,
      asks.filter(({ user_id }) => stillBehind.has(user_id)),
      done,
    );
    return asks.length;
  });
}

export async function closeAsks(sql: Sql, userIds: string[]): Promise<void> {
  await sql.query('UPDATE asks SET open = false WHERE user_id = ANY ($1)', [userIds]);
}

/** Each consent notice has one notice per reminder and one of thanks, so a user gets each at most once. */
async function queueFollowing(
  sql: Sql,
  { kinds, clock }: FollowUpParts,
  asks: Ask[],
  kind: 'reminder' | 'thanks',
  round: number,
): Promise<void> {
  for (const [noticeId, group] of groupBy(asks, ({ notice_id }) => notice_id)) {
    const notice = await queryOne<{ id: number; kind: string }>(
      sql,
      // The key follows from the consent notice's, so that one made again after a restore finds its copies.
      `WITH made AS (
         INSERT INTO notices (kind, round, policy_id, version, created_at, key, restored)
         SELECT $2::text, $3::integer, policy_id, version, $4,
           left(encode(sha256(concat(key, $2, $3)::bytea), 'hex'), 32)::uuid, restored
         FROM notices WHERE id = $1 ON CONFLICT DO NOTHING RETURNING id, kind
       )
       SELECT * FROM made UNION ALL
       SELECT n.id, n.kind FROM notices n JOIN notices c USING (policy_id, version)
       WHERE c.id = $1 AND n.kind = $2 AND n.round = $3`,
      [noticeId, kind, round, clock()],
    );
    const userIds = group.map(({ user_id }) => user_id);
    await queue(sql, notice, kinds, userIds, kind === 'thanks' ? PRIORITY.urgent : PRIORITY.bulk);
  }
}
