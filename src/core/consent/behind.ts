// The one rule for who is behind, overdue or blocked. The views that it names are in db/schema.sql.
//
//   required      a policy's newest published version that is not minor           view `requirements`
//   outstanding   required, and the account has no agreement that meets it        view `outstanding`
//   may be asked  the account is neither deactivated nor exempt                   view `askable_accounts`
//   behind        it may be asked, and has a version outstanding                  view `accounts_behind`
//   missed        it is or was required, and neither it nor a later one is met    view `missed_versions`
//   overdue       behind, and the deadline of a missed version has come           `isOverdue`
//   blocked       overdue, or a missed version has no deadline                    `isBlocking`
//
// So a later deadline never lifts an earlier block, and agreeing to the required version lifts them all.
import { queryOne, type Sql } from '../../db/database.ts';
import type { InRange } from '../../db/ranges.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { groupBy } from '../../runtime/group.ts';
import { readPolicies } from '../ledger/index.ts';
import { versionKey } from '../policies/index.ts';

export interface RequiredVersion {
  policy_id: string;
  name: string;
  version: string;
  published_at: Date;
  deadline: Date | null;
}

/** The published versions that meet a requirement, and those that do not. Any other counts by its number. */
export type Rule = { version: string; met_by: string[]; not_met_by: string[] };
export type Requirement = RequiredVersion & Rule;

/** How long an account has, over all the versions of a policy that it missed. */
export interface Grace<Time = Date | number> {
  /** The earliest of their deadlines. */
  deadline: Time | null;
  /** One of them has no deadline. */
  no_grace: boolean;
}

/** A required version on which an account is behind. Its `deadline` is the account's, which may be an earlier version's. */
export type Outstanding = RequiredVersion & Grace<Date>;

export function isOverdue({ deadline }: Pick<Grace, 'deadline'>, now: Date): boolean {
  return deadline !== null && +deadline <= +now;
}

/** A deadline is a period of grace, so without one the block starts at publication. */
export function isBlocking(grace: Grace, now: Date): boolean {
  return grace.no_grace || isOverdue(grace, now);
}

/** What pages and messages say. They promise no time to come to someone who is blocked already. */
export function deadlineToShow<Time extends Date | number>(
  grace: Grace<Time>,
  now: Date,
): { deadline: Time | null; overdue: boolean } {
  const overdue = isOverdue(grace, now);
  return { deadline: grace.no_grace && !overdue ? null : grace.deadline, overdue };
}

/** For an account with no agreement to the policy, as after a withdrawal. */
export function graceWithoutAgreement(sql: Sql, policyId: string): Promise<Grace<Date>> {
  return queryOne(
    sql,
    `SELECT min(deadline) AS deadline, count(deadline) < count(*) AS no_grace
     FROM policy_versions WHERE policy_id = $1 AND asks AND published_at IS NOT NULL`,
    [policyId],
  );
}

/** The versions on which each of these accounts is behind, in order of publication. The others are left out. */
export async function whoIsBehind(sql: Sql, userIds: string[]): Promise<Map<string, Outstanding[]>> {
  const query = 'SELECT * FROM accounts_behind WHERE user_id = ANY ($1) ORDER BY position';
  const rows = await sql.query<Outstanding & { user_id: string }>(query, [userIds]);
  return groupBy(rows, ({ user_id }) => user_id);
}

/** The versions for which an account is blocked. It is blocked if there are any. */
export async function blockedBy(sql: Sql, userId: string, now: Date): Promise<Outstanding[]> {
  const query = 'SELECT * FROM accounts_behind WHERE user_id = $1 ORDER BY position';
  const behind = await sql.query<Outstanding>(query, [userId], { prepare: true });
  return behind.filter((required) => isBlocking(required, now));
}

export function readRequirements(sql: Sql): Promise<Requirement[]> {
  return sql.query('SELECT * FROM requirements ORDER BY name, policy_id');
}

export async function requirementOf(sql: Sql, policyId: string): Promise<Requirement> {
  const required = (await readRequirements(sql)).find(({ policy_id }) => policy_id === policyId);
  if (required) return required;
  const policies = await readPolicies(sql);
  if (!policies.has(policyId)) throw policies.unknown(policyId);
  throw new HeraldError(`No version of ${policyId} asks for consent yet. Publish one without --minor.`, {
    status: 404,
  });
}

// The same rule as conditions in SQL on the account `a`. OFFSET 0 keeps a check per row: as a join, it would read
// every account for each page or slice.

export const MAY_BE_ASKED = 'EXISTS (SELECT FROM askable_accounts k WHERE k.user_id = a.user_id OFFSET 0)';

/** `which` is a condition on the required version `b`. */
export function isBehindOn(which: string): string {
  return `EXISTS (SELECT FROM accounts_behind b WHERE b.user_id = a.user_id AND ${which} OFFSET 0)`;
}

/** Where the source reports no activity at all, nobody is dormant, or every old account would wait for ever. */
export function isDormant(now: string): string {
  return `(coalesce(a.last_seen_at, a.created_at) < (
    SELECT ${now}::timestamptz - dormant_after_ms * interval '1 ms' FROM consent_rules
    WHERE dormant_after_ms > 0
      AND (SELECT last_seen_at FROM accounts ORDER BY last_seen_at DESC NULLS LAST LIMIT 1) IS NOT NULL)) IS TRUE`;
}

/**
 * For queries that read every account, which are three times as fast with the requirement given as values as
 * through the views. Adds its parameters to `values`.
 */
export function hasAccepted(
  required: Rule & { policy_id: string },
  values: unknown[],
): (inRange: InRange) => string {
  const meets = `g.policy_id = $${values.push(required.policy_id)} AND ${meetsRequirement(required, values)}`;
  return (inRange) =>
    `EXISTS (SELECT FROM agreements g WHERE g.user_id = a.user_id AND ${inRange('g.user_id')} AND ${meets})`;
}

/**
 * Like `hasAccepted`, for an account that is behind on this policy: whether it is overdue. Undefined if nobody can
 * be. Adds its parameters to `values`.
 */
export async function hasMissedDeadline(
  sql: Sql,
  policyId: string,
  now: Date,
  values: unknown[],
): Promise<((inRange: InRange) => string) | undefined> {
  const published = await sql.query<{ version: string; asks: boolean; deadline: Date | null }>(
    `SELECT version, asks, deadline FROM policy_versions
     WHERE policy_id = $1 AND published_at IS NOT NULL ORDER BY position`,
    [policyId],
  );
  const lastDue = published.findLastIndex((each) => each.asks && isOverdue(each, now));
  if (lastDue < 0) return undefined;
  const versions = published.map(({ version }) => version);
  const rule = {
    policy_id: policyId,
    met_by: versions.slice(lastDue),
    not_met_by: versions.slice(0, lastDue),
  };
  // The last is the required version, which the account is known not to meet.
  const inTime = published
    .slice(lastDue)
    .filter(({ asks }) => asks)
    .slice(0, -1)
    .map(({ version }) => hasAccepted({ ...rule, version }, values));
  return (inRange) => inTime.map((accepted) => `NOT ${accepted(inRange)}`).join(' AND ') || 'true';
}

/** A condition on the ledger entry `g`, by the function that the view `outstanding` calls too. */
export function meetsRequirement({ met_by, not_met_by, version }: Rule, values: unknown[]): string {
  const [met, notMet, key, required] = [met_by, not_met_by, versionKey(version), version].map(
    (value) => `$${values.push(value)}`,
  );
  return `meets_requirement(g.version, g.version_key, ${met}, ${notMet}, ${key}, numbering_of(${required}))`;
}
