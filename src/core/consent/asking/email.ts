import type { AccountMirror } from '../../accounts/index.ts';
import { later, type Clock } from '../../../runtime/clock.ts';
import type { Sql } from '../../../db/database.ts';
import type { Log } from '../../../runtime/log.ts';
import type { Mailer } from '../../../mail/mailer.ts';
import type { ConsentLinks } from '../links.ts';
import type { ConsentContent } from './content.ts';
import { closeAsks } from './following-up.ts';
import { situationsOf } from './situation.ts';

const BATCH = 10;
const MAX_TRIES = 5;
const RETRY_MS = 900_000;

export interface EmailParts {
  db: Sql;
  mirror: AccountMirror;
  links: ConsentLinks;
  consentContent: ConsentContent;
  mailer: Mailer;
  /** How long after the notice. */
  after: number;
  /** Addresses by user id, for those of whom the account source has none. */
  otherAddresses?: (userIds: string[]) => Promise<Map<string, string>>;
  onWork?: () => void;
  clock: Clock;
  log: Log;
}

/** Emails the link to a few users who are still behind. SMTP cannot be asked what arrived, so doubt means no retry. */
export async function emailThoseBehind(parts: EmailParts): Promise<void> {
  const { db, mirror, mailer, clock, log } = parts;
  const due = await db.query<{ user_id: string }>(
    `SELECT user_id FROM asks WHERE open AND email = 'unsent' AND email_from <= $1
     ORDER BY email_from LIMIT ${BATCH * 50}`,
    [later(clock(), -parts.after)],
  );
  if (due.length === 0) return;
  parts.onWork?.();
  const userIds = due.map(({ user_id }) => user_id);
  const { accounts, problem } = await mirror.refresh(userIds);
  if (problem) throw new Error(problem);
  const situations = await situationsOf(db, userIds);
  const behind = userIds.filter((userId) => situations.get(userId)?.outstanding.length);
  await closeAsks(
    db,
    userIds.filter((userId) => !behind.includes(userId)),
  );
  const others = await parts.otherAddresses?.(behind);
  const recipients = behind
    .flatMap((userId) => accounts.get(userId) ?? [])
    .map((account) => ({ ...account, email: account.email || (others?.get(account.user_id) ?? null) }));
  await mark(
    db,
    recipients.filter(({ email }) => !email).map(({ user_id }) => user_id),
    'no address',
  );

  const addressed = recipients
    .filter(({ user_id, email }) => email && !situations.get(user_id)?.importing)
    .slice(0, BATCH);
  // A server that is down or refuses the login fails here, before anyone is marked.
  if (addressed.length > 0) await mailer.verify();
  for (const account of addressed) {
    const { user_id, email } = account;
    const { subject, body } = parts.consentContent.email(
      account,
      situations.get(user_id)?.outstanding ?? [],
      parts.links.linkFor(user_id),
    );
    const [claim] = await db.query<{ email_tries: number }>(
      `UPDATE asks SET email = 'sending', email_tries = email_tries + 1
       WHERE user_id = $1 AND email = 'unsent' RETURNING email_tries`,
      [user_id],
    );
    if (!claim) continue;
    const refusal = await mailer.send({ to: email ?? '', subject: String(subject), text: String(body) });
    if (refusal) log.warn({ user: user_id }, `A consent email was not sent: ${refusal.reason}`);
    if (refusal?.passing && claim.email_tries < MAX_TRIES) {
      const from = later(clock(), RETRY_MS * claim.email_tries - parts.after);
      await db.query(`UPDATE asks SET email = 'unsent', email_from = $2 WHERE user_id = $1`, [user_id, from]);
    } else await mark(db, [user_id], refusal ? 'failed' : 'sent');
  }
}

/** For a user who has just gained an address, and may have been passed over for having none. */
export async function emailAfterAll(sql: Sql, userId: string): Promise<void> {
  await sql.query(`UPDATE asks SET email = 'unsent' WHERE user_id = $1 AND email = 'no address'`, [userId]);
}

async function mark(sql: Sql, userIds: string[], state: 'sent' | 'failed' | 'no address'): Promise<void> {
  await sql.query('UPDATE asks SET email = $2 WHERE user_id = ANY ($1)', [userIds, state]);
}
