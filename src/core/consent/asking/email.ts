// One email per consent request, to those who are still behind. SMTP cannot be asked what arrived, so a request is
// marked `sending` first, and only a clear "try later" from the mail server queues it again.
import { setTimeout as sleep } from 'node:timers/promises';
import { queryOne, type Sql } from '../../../db/database.ts';
import { rowsPerPiece } from '../../../db/pieces.ts';
import { Queue, type Job } from '../../../jobs/queue.ts';
import type { Task } from '../../../jobs/task.ts';
import type { Mailer } from '../../../mail/mailer.ts';
import { later } from '../../../runtime/clock.ts';
import { idsOf, type Account } from '../../accounts/index.ts';
import type { ConsentParts } from '../parts.ts';
import { readSituations, type Situation } from './decide.ts';
import { closeRequests } from './follow-up.ts';

const MAX_TRIES = 5;
const PAUSE_AFTER_EMAIL_MS = 100;
const WAIT_FOR_IMPORT_MS = 5000;

const EMAILS = new Queue({
  name: 'email',
  failure: 'A consent email was not sent',
  batch: 10,
  concurrency: 1,
  firstRetryMs: 900_000,
  longestRetryMs: 7_200_000,
});

type State = 'unsent' | 'queued' | 'sending' | 'sent' | 'failed' | 'no address';
type Recipient = { account: Account; situation: Situation; to: string };

export interface EmailParts extends ConsentParts<
  'db' | 'mirror' | 'links' | 'consentContent' | 'clock' | 'log'
> {
  mailer: Mailer;
  /** How long after the notice. */
  after: number;
  /** Addresses by user id, for accounts that have none in the account source. */
  otherAddresses?: (userIds: string[]) => Promise<Map<string, string>>;
}

export function emailTask(parts: EmailParts): Task {
  return { name: EMAILS.settings.name, title: 'Sending consent email', run: () => sendEmails(parts) };
}

/** Sends a few emails, or else queues those that have fallen due. Returns whether there was work. */
async function sendEmails(parts: EmailParts): Promise<boolean> {
  const jobs = await EMAILS.claim(parts);
  if (jobs.length === 0) return queueDueEmails(parts);
  let recipients: Map<string, Recipient>;
  try {
    recipients = await findRecipients(
      parts,
      jobs.map(({ key }) => key),
    );
    if (recipients.size > 0) await parts.mailer.verify();
  } catch (error) {
    // The account source or the mail server is down. That costs no email a try, and the next round fails too.
    await EMAILS.run(parts, jobs, () => Promise.resolve(parts.clock()));
    throw error;
  }
  await EMAILS.run(parts, jobs, (job) => sendEmail(parts, job, recipients.get(job.key)));
  return true;
}

// Not queued with the notice, so that turning email on or changing its delay applies to those already asked.
async function queueDueEmails({ db, clock, after }: EmailParts): Promise<boolean> {
  const due = await db.query<{ user_id: string }>(
    `SELECT user_id FROM asks WHERE open AND email = 'unsent' AND asked_at <= $1
     ORDER BY asked_at LIMIT ${rowsPerPiece(db, 500)}`,
    [later(clock(), -after)],
    { prepare: true },
  );
  if (due.length === 0) return false;
  await db.transaction(async (sql) => {
    const queued = await move(sql, idsOf(due), 'unsent', 'queued');
    await EMAILS.add(
      sql,
      queued.map((user_id) => ({ key: user_id, user_id })),
      clock(),
    );
  });
  return true;
}

/** Returns those who are still behind and have an address, and settles the requests of the others. */
async function findRecipients(parts: EmailParts, userIds: string[]): Promise<Map<string, Recipient>> {
  const { accounts, problem } = await parts.mirror.refresh(userIds);
  if (problem) throw new Error(problem);
  const situations = await readSituations(parts, userIds);
  const others = await parts.otherAddresses?.(userIds);
  const recipients = new Map<string, Recipient>();
  for (const [userId, account] of accounts) {
    const situation = situations.get(userId);
    const to = account.email || others?.get(userId);
    if (!situation?.open || situation.outstanding.length === 0) {
      await closeRequests(parts.db, [userId]);
      await move(parts.db, [userId], 'queued', 'unsent');
    } else if (to) recipients.set(userId, { account, situation, to });
    else await move(parts.db, [userId], 'queued', 'no address');
  }
  return recipients;
}

async function sendEmail(
  parts: EmailParts,
  { key, failures }: Job,
  recipient?: Recipient,
): Promise<Date | void> {
  if (!recipient) return;
  const { account, situation, to } = recipient;
  if (situation.importing) return later(parts.clock(), WAIT_FOR_IMPORT_MS);
  const { subject, body } = parts.consentContent.email(account, situation.subjects, parts.links.linkFor(key));
  if ((await move(parts.db, [key], 'queued', 'sending')).length === 0) return;
  const refusal = await parts.mailer.send({ to, subject: String(subject), text: String(body) });
  const again = refusal?.passing && failures + 1 < MAX_TRIES;
  await move(parts.db, [key], 'sending', again ? 'queued' : refusal ? 'failed' : 'sent');
  await sleep(PAUSE_AFTER_EMAIL_MS);
  if (again) throw new Error(refusal.reason);
  if (refusal) parts.log.warn({ user: key }, `${EMAILS.settings.failure}: ${refusal.reason}`);
}

/** For a user who has just gained an address, and may have been passed over for having none. */
export async function emailAfterAll(sql: Sql, userId: string): Promise<void> {
  await move(sql, [userId], 'no address', 'unsent');
}

/** Of each account's latest request. `unconfirmed` is under way, or was when Herald was killed. */
export function countEmails(
  sql: Sql,
): Promise<Record<'sent' | 'failed' | 'unconfirmed' | 'no_address', number>> {
  return queryOne(
    sql,
    `SELECT count(*) FILTER (WHERE email = 'sent') AS sent, count(*) FILTER (WHERE email = 'failed') AS failed,
       count(*) FILTER (WHERE email = 'sending') AS unconfirmed, count(*) FILTER (WHERE email = 'no address') AS no_address
     FROM asks`,
  );
}

/** Returns the user ids of the requests that were still in the state `from`. */
async function move(sql: Sql, userIds: string[], from: State, to: State): Promise<string[]> {
  const update = 'UPDATE asks SET email = $3 WHERE user_id = ANY ($1) AND email = $2 RETURNING user_id';
  return idsOf(await sql.query(update, [userIds, from, to]));
}
