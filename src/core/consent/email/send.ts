// Sends the email that has fallen due. SMTP cannot be asked what arrived, so an email is marked `sending` first, and
// goes back to `waiting` only when it is certain that the mail server did not take it.
import type { Job } from '../../../jobs/queue.ts';
import type { Task } from '../../../jobs/task.ts';
import type { Refusal } from '../../../mail/refusal.ts';
import { later } from '../../../runtime/clock.ts';
import type { Account } from '../../accounts/index.ts';
import { readSituations, type Situation } from '../asking/decide.ts';
import { readAddresses, type EmailParts } from './parts.ts';
import { ServerWatch } from './server-watch.ts';
import {
  addEmails,
  addJobs,
  change,
  EMAILS,
  listRefused,
  readUnsent,
  sampleEmailed,
  type Email,
} from './store.ts';

const PAUSE_AFTER_EMAIL_MS = 100;
const MOST_JOBS_PER_ROUND = 100;
const WAIT_FOR_IMPORT_MS = 5000;

/** One try at one account's email. */
interface Attempt {
  userId: string;
  emails: Email[];
  to: string;
  refusedBefore: boolean;
}

/** As from any job: when to run it again, or nothing if it is done. */
type RunAgain = Date | undefined;

export class EmailSender implements Task {
  readonly name = EMAILS.settings.name;
  readonly title = 'Sending consent email';
  readonly due = [EMAILS.due];
  private readonly server: ServerWatch;
  private started = false;
  private sourceProblem: string | undefined;

  constructor(private readonly parts: EmailParts) {
    this.server = new ServerWatch(parts.mailer, parts.clock);
  }

  /** Tries one email. Every round fails while the mail server is at fault, so that the task's report does not flap. */
  async run(): Promise<number | false> {
    const { parts, server } = this;
    if (!this.started) await this.start();
    this.sourceProblem = undefined;
    for (let taken = 0; taken < MOST_JOBS_PER_ROUND && !server.isPaused; taken++) {
      const jobs = await EMAILS.claim(parts);
      if (jobs.length === 0) {
        server.forgetFault();
        return false;
      }
      await EMAILS.run(parts, jobs, (job) => this.tryEmail(job));
      // A failed round is followed by a rest, so it goes on past jobs that show nothing about the server.
      if (!server.fault || this.sourceProblem) break;
    }
    const problem = server.fault ?? this.sourceProblem;
    if (problem) throw new Error(problem);
    return PAUSE_AFTER_EMAIL_MS;
  }

  /** A restart often follows a repair, so no email goes on waiting for its next try. */
  private async start(): Promise<void> {
    const { db, clock } = this.parts;
    await addJobs(db, await listRefused(db), clock());
    for (const address of await sampleEmailed(db)) this.server.noteTaken(address);
    this.started = true;
  }

  private async tryEmail({ key: userId }: Job): Promise<RunAgain> {
    const { mailer, mirror, clock } = this.parts;
    const known = await this.prepare(userId);
    if (!known) return;
    // The source is not read until the mail server would take the email, so that waiting costs the homeserver nothing.
    if (known.refusedBefore || this.server.inDoubt) {
      const refusal = await mailer.check(known.to);
      if (refusal) return this.noteRefusal(known, refusal);
    }
    // They may have agreed, or changed their address, since the source was last read.
    const { accounts, problem } = await mirror.refresh([userId]);
    this.sourceProblem = problem;
    if (problem) return clock();
    const account = accounts.get(userId);
    const situation = (await readSituations(this.parts, [userId])).get(userId);
    if (situation?.importing) return later(clock(), WAIT_FOR_IMPORT_MS);
    const attempt = await this.prepare(userId);
    if (!attempt) return;
    return account && situation ? this.send(attempt, account, situation) : clock();
  }

  /** Returns nothing if no email is due, or there is no address left to try. */
  private async prepare(userId: string): Promise<Attempt | undefined> {
    const { db } = this.parts;
    const emails = await readUnsent(db, userId);
    if (emails.length === 0) return undefined;
    const addresses = (await readAddresses(db, this.parts, [userId])).get(userId) ?? [];
    const to = addresses.find((address) =>
      emails.some(({ bad_addresses }) => !bad_addresses.includes(address)),
    );
    if (to) {
      const refusedBefore = emails.some(({ state, reason }) => state === 'waiting' && reason !== null);
      return { userId, emails, to, refusedBefore };
    }
    const waiting = emails.filter(({ state }) => state === 'waiting');
    if (waiting.length > 0) await change(db, waiting, { state: 'no address' });
    return undefined;
  }

  private async send(attempt: Attempt, account: Account, situation: Situation): Promise<RunAgain> {
    const { db, mailer, clock, links, consentContent } = this.parts;
    const { userId, to } = attempt;
    const { subject, body } = consentContent.email(account, situation.subjects, links.linkFor(userId));
    const named = situation.outstanding.map(({ policy_id, version }) => ({
      user_id: userId,
      policy_id,
      version,
    }));
    const emails = await db.transaction(async (sql) => {
      // The email names everything outstanding, so it also serves the versions for which none is due yet.
      await addEmails(sql, named, 'waiting');
      return change(sql, await readUnsent(sql, userId), { state: 'sending', triedAt: clock() });
    });
    if (emails.length === 0) return;
    const refusal = await mailer.send({ to, subject: String(subject), text: String(body) });
    if (refusal) return this.noteRefusal({ ...attempt, emails }, refusal);
    await change(db, emails, { state: 'sent' });
    this.server.noteTaken(to);
  }

  private async noteRefusal(
    { userId, emails, to, refusedBefore }: Attempt,
    refusal: Refusal,
  ): Promise<RunAgain> {
    const { db, clock, log } = this.parts;
    const { reason, mayHaveGone } = refusal;
    const waiting = await change(db, emails, {
      state: mayHaveGone ? 'sending' : 'waiting',
      reason,
      triedAt: clock(),
    });
    const blame = await this.server.blame(refusal, to, refusedBefore);
    if (mayHaveGone) return void log.warn({ user: userId }, `A consent email is unconfirmed: ${reason}`);
    // The queue tries it again at growing intervals.
    if (blame === 'refused alone') throw new Error(reason);
    if (blame === 'bad address') {
      await change(db, waiting, { state: 'failed', reason, badAddress: to });
      log.warn({ user: userId }, `${EMAILS.settings.failure}: ${reason}`);
    }
    // To the back of the queue: until the server's pause is over, or to try the account's other address.
    return clock();
  }
}
