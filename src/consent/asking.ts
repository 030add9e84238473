import { lockAudiences } from '../accounts/mirror.ts';
import type { Account } from '../accounts/source.ts';
import type { Config } from '../config/load.ts';
import type { Database, Sql } from '../db/database.ts';
import type { Decision } from '../delivery/plan.ts';
import { messageOf } from '../errors.ts';
import { groupBy } from '../group.ts';
import { globToLike } from '../matrix/user-id.ts';
import { DEACTIVATED, sendTo, type Notice, type NoticeKind } from '../notices/notice.ts';
import { outstandingFor, type Outstanding } from './ledger.ts';
import type { ConsentLinks } from './links.ts';
import type { ConsentContent } from './notice-content.ts';

export const REASONS = {
  accepted: 'accepted before it went out',
  superseded: 'a newer version was published',
  covered: 'another notice already asked',
  exempt: 'the account is exempt',
  off: 'consent notices are turned off',
  unlisted: 'the account source does not list the account',
} as const;

/** Copies the exemptions into the database. If they changed, everyone is considered again. */
export async function applyRules(
  db: Database,
  consent: Config['user_consent'],
  sendNotices: boolean,
): Promise<void> {
  await db.query(
    `WITH changed AS (
       UPDATE consent_rules SET ask_guests = $1, exempt_patterns = $2, send_notices = $3
       WHERE (ask_guests, exempt_patterns, send_notices) <> ($1, $2, $3) RETURNING 1
     )
     UPDATE notices SET queue_cursor = '' WHERE kind = 'consent' AND standing AND EXISTS (SELECT FROM changed)`,
    [
      consent?.send_server_notice_to_guests ?? false,
      (consent?.exempt_users ?? []).map(globToLike),
      sendNotices,
    ],
  );
}

/** The required versions that have no notice yet. */
export const UNOPENED = `
    FROM requirements r WHERE (SELECT send_notices FROM consent_rules) AND NOT EXISTS (
      SELECT FROM notices n WHERE n.kind = 'consent' AND (n.policy_id, n.version) = (r.policy_id, r.version))`;

/** Gives each required version its one standing notice, and ends that of the version before. */
export async function openConsentNotices(db: Database, now: Date): Promise<void> {
  if ((await db.query(`SELECT ${UNOPENED}`)).length === 0) return;
  await db.transaction(async (sql) => {
    await lockAudiences(sql);
    await sql.query(
      `UPDATE notices SET standing = false, queue_cursor = NULL
       WHERE kind = 'consent' AND standing AND policy_id IN (SELECT policy_id ${UNOPENED})`,
    );
    await sql.query(
      `INSERT INTO notices (kind, policy_id, version, standing, queue_cursor, created_at)
       SELECT 'consent', policy_id, version, true, '', $1 ${UNOPENED} ORDER BY position`,
      [now],
    );
  });
}

export function consentKind(db: Sql, links: ConsentLinks, content: ConsentContent | undefined): NoticeKind {
  return {
    audience: `(SELECT send_notices FROM consent_rules)
      AND EXISTS (SELECT FROM askable_accounts k WHERE k.user_id = a.user_id OFFSET 0)
      AND EXISTS (SELECT FROM outstanding o
                  WHERE (o.user_id, o.policy_id, o.version) = (a.user_id, n.policy_id, n.version) OFFSET 0)`,
    passingReasons: [REASONS.accepted, REASONS.exempt, REASONS.off, DEACTIVATED],

    async decide(notice, accounts, { problem, unlisted }): Promise<Decision[]> {
      const userIds = accounts.map(({ user_id }) => user_id);
      const askable = await lastAsked(db, userIds);
      const outstanding = groupBy(await outstandingFor(db, userIds), ({ user_id }) => user_id);
      return accounts.map((account): Decision => {
        const theirs = outstanding.get(account.user_id) ?? [];
        const reason = whyNotAsk(notice, theirs, askable.get(account.user_id));
        if (reason || !content) return { action: 'skip', reason: reason ?? REASONS.off };
        // They may have agreed in the source since it was last read.
        if (problem) return { action: 'wait', reason: problem };
        if (unlisted.has(account.user_id)) return { action: 'hold', reason: REASONS.unlisted };
        return render(account, () => content(account, theirs, links.linkFor(account.user_id)));
      });
    },
  };
}

function whyNotAsk(
  notice: Notice,
  outstanding: Outstanding[],
  askedAt: Date | null | undefined,
): string | undefined {
  if (askedAt === undefined) return REASONS.exempt;
  const required = outstanding.find(({ policy_id }) => policy_id === notice.policy_id);
  if (!required) return REASONS.accepted;
  if (required.version !== notice.version) return REASONS.superseded;
  // A notice leads to everything outstanding, so one sent since this version was published has asked for it.
  return askedAt && askedAt >= required.published_at ? REASONS.covered : undefined;
}

function render(account: Account, compose: () => Parameters<typeof sendTo>[1]): Decision {
  try {
    return sendTo(account, compose());
  } catch (error) {
    return { action: 'fail', reason: `the notice could not be rendered: ${messageOf(error)}` };
  }
}

/** For each account that may be asked, when it last was. */
async function lastAsked(sql: Sql, userIds: string[]): Promise<Map<string, Date | null>> {
  const rows = await sql.query<{ user_id: string; asked_at: Date | null }>(
    `SELECT user_id, (SELECT max(d.finished_at) FROM deliveries d JOIN notices n ON n.id = d.notice_id
                      WHERE d.user_id = a.user_id AND d.state = 'sent' AND n.kind = 'consent') AS asked_at
     FROM askable_accounts a WHERE user_id = ANY ($1)`,
    [userIds],
  );
  return new Map(rows.map(({ user_id, asked_at }) => [user_id, asked_at]));
}

/** Those who may be asked and have something outstanding. */
export async function isBehind(sql: Sql, userId: string): Promise<boolean> {
  const rows = await sql.query(
    'SELECT FROM askable_accounts JOIN outstanding USING (user_id) WHERE user_id = $1',
    [userId],
  );
  return rows.length > 0;
}
