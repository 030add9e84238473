// The one rule for who is behind, overdue or blocked. The views that it names are in db/schema.sql.
//
//   required      a policy's newest published version that is not minor           view `requirements`
//   outstanding   required, and the account has no agreement that meets it        view `outstanding`
//   may be asked  the account is neither deactivated nor exempt                   view `askable_accounts`
//   behind        it may be asked, and has a version outstanding                  view `accounts_behind`
//   overdue       behind, and the version's deadline has come                     `isOverdue`
//   blocked       behind, and the version is overdue or has no deadline           `isBlocking`
import type { Sql } from '../../db/database.ts';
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

type Deadline = { deadline: Date | number | null };

export function isOverdue({ deadline }: Deadline, now: Date): boolean {
  return deadline !== null && +deadline <= +now;
}

/** A deadline is a period of grace, so without one the block starts at publication. */
export function isBlocking(required: Deadline, now: Date): boolean {
  return required.deadline === null || isOverdue(required, now);
}

/** The versions on which each of these accounts is behind, in order of publication. The others are left out. */
export async function whoIsBehind(sql: Sql, userIds: string[]): Promise<Map<string, RequiredVersion[]>> {
  const query = 'SELECT * FROM accounts_behind WHERE user_id = ANY ($1) ORDER BY position';
  const rows = await sql.query<RequiredVersion & { user_id: string }>(query, [userIds]);
  return groupBy(rows, ({ user_id }) => user_id);
}

/** The versions for which an account is blocked. It is blocked if there are any. */
export async function blockedBy(sql: Sql, userId: string, now: Date): Promise<RequiredVersion[]> {
  const query = 'SELECT * FROM accounts_behind WHERE user_id = $1 ORDER BY position';
  const behind = await sql.query<RequiredVersion>(query, [userId], { prepare: true });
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

/** A condition on the ledger entry `g`, by the function that the view `outstanding` calls too. */
export function meetsRequirement({ met_by, not_met_by, version }: Rule, values: unknown[]): string {
  const [met, notMet, key, required] = [met_by, not_met_by, versionKey(version), version].map(
    (value) => `$${values.push(value)}`,
  );
  return `meets_requirement(g.version, g.version_key, ${met}, ${notMet}, ${key}, numbering_of(${required}))`;
}
