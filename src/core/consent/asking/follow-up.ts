// Reminders and thanks. Both follow a consent request: a row of `asks`, which says when an account was last asked.
import type { Database, Sql } from '../../../db/database.ts';
import { rowsPerPiece } from '../../../db/pieces.ts';
import { groupBy } from '../../../runtime/group.ts';
import { idsOf } from '../../accounts/index.ts';
import { PRIORITY, tryAgainStatement } from '../../delivery/index.ts';
import { followUpNotice, queue, type Notice } from '../../notices/index.ts';
import { whoIsBehind } from '../behind.ts';
import type { ConsentParts } from '../parts.ts';

const BATCH = 1000;
const THANKS_DUE = 'answered ORDER BY user_id';

type Parts = ConsentParts<'db' | 'config' | 'kinds' | 'clock'>;
type Request = { user_id: string; notice_id: number };

/**
 * For people who have just agreed to something themselves. They are thanked if nothing else is outstanding, and a
 * notice that is held for them is decided afresh. It is one statement, because they are waiting for the page.
 */
export async function noteAgreed(sql: Sql, userIds: string[]): Promise<void> {
  await sql.query(
    `WITH held AS (${tryAgainStatement()}) UPDATE asks SET answered = true WHERE user_id = ANY ($1) AND open`,
    [userIds],
  );
}

/** A closed request is followed by no reminder and no email. */
export async function closeRequests(sql: Sql, userIds: string[]): Promise<void> {
  await sql.query('UPDATE asks SET open = false WHERE user_id = ANY ($1)', [userIds]);
}

/** For accounts that are active again. Their requests were closed while they could not be reminded. */
export async function reopenRequests(sql: Sql, userIds: string[]): Promise<void> {
  await sql.query('UPDATE asks SET open = true WHERE user_id = ANY ($1)', [userIds]);
}

/** For `Task.due`: the requests that are due thanks or a reminder. */
export function followUpsDue(parts: Pick<Parts, 'config'>): string[] {
  return [THANKS_DUE, ...remindersDue(parts)].map((condition) => `SELECT FROM asks WHERE ${condition}`);
}

/** For each reminder in turn, the condition on the requests that are due it at the time `$1`. */
export function remindersDue({ config }: Pick<Parts, 'config'>): string[] {
  const times = config.user_consent?.reminders?.after ?? [];
  // Each waits from the reminder before it, so that turning reminders on late does not send them all at once.
  return times.map(
    (after, sent) => `open AND reminders = ${sent}
      AND reminded_at <= $1::timestamptz - ${after - (times[sent - 1] ?? 0)} * interval '1 ms' ORDER BY reminded_at`,
  );
}

/** Queues reminder number `round` for a batch of the requests that meet the condition `due`. */
export function queueReminders(parts: Parts, round: number, due: string): Promise<number> {
  const now = parts.clock();
  return withRequests(parts.db, due, [now], async (sql, behind) => {
    const update = 'UPDATE asks SET reminders = $2, reminded_at = $3 WHERE user_id = ANY ($1)';
    await sql.query(update, [idsOf(behind), round, now]);
    await queueFollowUp(sql, parts, behind, { kind: 'reminder', round });
  });
}

export function queueThanks(parts: Parts): Promise<number> {
  return withRequests(parts.db, THANKS_DUE, [], async (sql, behind, done) => {
    await sql.query('UPDATE asks SET answered = false WHERE user_id = ANY ($1)', [
      idsOf([...behind, ...done]),
    ]);
    if (parts.config.user_consent?.thank_you?.enabled)
      await queueFollowUp(sql, parts, done, { kind: 'thanks', round: 0 });
  });
}

/** Locks a batch of requests, closes those that are `done`, and calls `act`. Returns the size of the batch. */
async function withRequests(
  db: Database,
  condition: string,
  values: unknown[],
  act: (sql: Sql, behind: Request[], done: Request[]) => Promise<void>,
): Promise<number> {
  if ((await db.query(`SELECT FROM asks WHERE ${condition} LIMIT 1`, values)).length === 0) return 0;
  return db.transaction(async (sql) => {
    const requests = await sql.query<Request>(
      `SELECT user_id, notice_id FROM asks WHERE ${condition} LIMIT ${rowsPerPiece(db, BATCH)} FOR UPDATE SKIP LOCKED`,
      values,
    );
    const stillBehind = await whoIsBehind(sql, idsOf(requests));
    const behind = requests.filter(({ user_id }) => stillBehind.has(user_id));
    const done = requests.filter(({ user_id }) => !stillBehind.has(user_id));
    await closeRequests(sql, idsOf(done));
    await act(sql, behind, done);
    return requests.length;
  });
}

/** A consent notice is followed by one notice per reminder and one of thanks, so an account gets each at most once. */
async function queueFollowUp(
  sql: Sql,
  { kinds, clock }: Parts,
  requests: Request[],
  which: Pick<Notice, 'kind' | 'round'>,
): Promise<void> {
  for (const [noticeId, group] of groupBy(requests, ({ notice_id }) => notice_id)) {
    const notice = await followUpNotice(sql, noticeId, which, clock());
    await queue(sql, notice, kinds, idsOf(group), which.kind === 'thanks' ? PRIORITY.urgent : PRIORITY.bulk);
  }
}
