// The table `emails`, with a row for each account and version that an email is due for. One email serves all of an
// account's rows, and a row that is `sending` or `sent` is final, so nobody is emailed twice for a version.
import type { Sql } from '../../../db/database.ts';
import { countByRange, joinGroups, queryByRange } from '../../../db/ranges.ts';
import { AT_THE_FRONT, Queue } from '../../../jobs/queue.ts';
import { idsOf } from '../../accounts/index.ts';

/** A job means: send this account its email, if one is due and there is an address to try. */
export const EMAILS = new Queue({
  name: 'email',
  failure: 'A consent email was not sent',
  batch: 1,
  concurrency: 1,
  firstRetryMs: 60_000,
});

const UNSENT = "state IN ('waiting', 'failed', 'no address')";
const STILL_BEHIND = `EXISTS (SELECT FROM accounts_behind b
  WHERE (b.user_id, b.policy_id, b.version) = (e.user_id, e.policy_id, e.version) OFFSET 0)`;

export type EmailState = 'waiting' | 'sending' | 'sent' | 'failed' | 'no address';

export interface Email {
  user_id: string;
  policy_id: string;
  version: string;
  state: EmailState;
  reason: string | null;
  bad_addresses: string[];
}

export type EmailKey = Pick<Email, 'user_id' | 'policy_id' | 'version'>;

/** Leaves the rows that exist as they are. Returns the user ids of the new ones. */
export async function addEmails(
  sql: Sql,
  keys: EmailKey[],
  state: 'waiting' | 'no address',
): Promise<string[]> {
  if (keys.length === 0) return [];
  const added = await sql.query<EmailKey>(
    `INSERT INTO emails (user_id, policy_id, version, state)
     SELECT user_id, policy_id, version, $2 FROM json_populate_recordset(NULL::emails, $1::text::json) k
     WHERE EXISTS (SELECT FROM accounts a WHERE a.user_id = k.user_id OFFSET 0)
     ON CONFLICT DO NOTHING RETURNING user_id`,
    [JSON.stringify(keys), state],
  );
  return idsOf(added);
}

/** By default they go before any retry, so that refused email holds up none that has yet to be tried. */
export function addJobs(sql: Sql, userIds: string[], runAt: Date = AT_THE_FRONT): Promise<void> {
  return EMAILS.add(
    sql,
    userIds.map((user_id) => ({ key: user_id, user_id })),
    runAt,
  );
}

/** For users whose addresses have changed. Those whose email has not gone are tried again. */
export async function emailAfterAll(sql: Sql, userIds: string[]): Promise<void> {
  const unsent = `SELECT user_id FROM emails WHERE user_id = ANY ($1) AND ${UNSENT}`;
  await addJobs(sql, idsOf(await sql.query(unsent, [userIds])));
}

/** An account's emails that have not gone. Those for versions that it no longer needs to accept are dropped. */
export async function readUnsent(sql: Sql, userId: string): Promise<Email[]> {
  const rows = await sql.query<Email & { behind: boolean }>(
    `SELECT *, ${STILL_BEHIND} AS behind FROM emails e WHERE user_id = $1 AND ${UNSENT}`,
    [userId],
    { prepare: true },
  );
  if (rows.some(({ behind }) => !behind)) {
    // The request is reset too, so that the email falls due again if the account is reactivated.
    await sql.query(
      `WITH dropped AS (DELETE FROM emails e WHERE user_id = $1 AND ${UNSENT} AND NOT ${STILL_BEHIND})
       UPDATE asks SET email = 'unsent' WHERE user_id = $1`,
      [userId],
    );
  }
  return rows.filter(({ behind }) => behind);
}

export interface Change {
  state: EmailState;
  reason?: string;
  triedAt?: Date;
  badAddress?: string;
}

/** Changes one account's rows, unless another replica has changed their state. Returns those that it changed. */
export function change(
  sql: Sql,
  emails: Email[],
  { state, reason, triedAt, badAddress }: Change,
): Promise<Email[]> {
  return sql.query(
    `UPDATE emails e SET state = $2, reason = $3, tried_at = coalesce($4, e.tried_at),
       bad_addresses = CASE WHEN $2 = 'sent' THEN '{}' ELSE e.bad_addresses || $5::text[] END
     FROM json_populate_recordset(NULL::emails, $1::text::json) was
     WHERE e.user_id = $6 AND (e.policy_id, e.version, e.state) = (was.policy_id, was.version, was.state)
     RETURNING e.*`,
    [
      JSON.stringify(emails),
      state,
      reason ?? null,
      triedAt ?? null,
      badAddress ? [badAddress] : [],
      emails[0]?.user_id,
    ],
    { prepare: true },
  );
}

/** The users whose email was refused, and waits for another try. */
export async function listRefused(sql: Sql): Promise<string[]> {
  return idsOf(await sql.query("SELECT user_id FROM emails WHERE state = 'waiting' AND reason IS NOT NULL"));
}

/** A few addresses that email has gone to. */
export async function sampleEmailed(sql: Sql): Promise<string[]> {
  const rows = await sql.query<{ email: string }>(
    `SELECT a.email FROM (SELECT user_id FROM emails WHERE state = 'sent' LIMIT 100) e JOIN accounts a USING (user_id)
     WHERE a.email IS NOT NULL`,
  );
  return rows.map(({ email }) => email);
}

/** The next few users, in order of id, who have no address that works, and whether each still needs one. */
export function listAddressless(
  sql: Sql,
  after: string,
  limit: number,
): Promise<{ user_id: string; behind: boolean }[]> {
  return sql.query(
    `SELECT user_id, ${STILL_BEHIND} AS behind FROM emails e
     WHERE user_id > $1 AND state IN ('failed', 'no address') ORDER BY user_id LIMIT ${limit}`,
    [after],
    { prepare: true },
  );
}

export type EmailCounts = Record<'sent' | 'waiting' | 'failed' | 'unconfirmed' | 'no_address', number>;

/** Counts accounts, for the required versions. `unconfirmed` is under way, or its outcome is unknown. */
export function countEmails(sql: Sql): Promise<EmailCounts> {
  const inState = (state: EmailState): string => `count(DISTINCT user_id) FILTER (WHERE state = '${state}')`;
  return countByRange(
    sql,
    (inRange) =>
      `SELECT ${inState('sent')} AS sent, ${inState('waiting')} AS waiting, ${inState('failed')} AS failed,
         ${inState('sending')} AS unconfirmed, ${inState('no address')} AS no_address
       FROM emails e WHERE ${inRange('e.user_id')} AND (policy_id, version) IN (SELECT policy_id, version FROM requirements)`,
    [],
    { table: 'emails' },
  );
}

export interface EmailSetback {
  state: 'waiting' | 'failed' | 'unconfirmed';
  reason: string;
  count: number;
}

/** Why email has not reached accounts that are still behind, with the commonest reason first. */
export async function countEmailSetbacks(sql: Sql): Promise<EmailSetback[]> {
  const groups = await queryByRange<EmailSetback>(
    sql,
    (inRange) =>
      `SELECT replace(state, 'sending', 'unconfirmed') AS state, reason, count(DISTINCT user_id) AS count FROM emails e
       WHERE ${inRange('e.user_id')} AND reason IS NOT NULL AND ${STILL_BEHIND} GROUP BY 1, 2`,
    [],
    { table: 'emails', reading: 'reason IS NOT NULL' },
  );
  return joinGroups(groups).sort((one, other) => other.count - one.count);
}
