// How many accounts have accepted a policy, and which.
import type { Sql } from '../../db/database.ts';
import { pageOf, type Page } from '../../db/paging.ts';
import { countByRange, queryByRange } from '../../db/ranges.ts';
import { hasAccepted, isBehindOn, isOverdue, MAY_BE_ASKED } from './behind.ts';
import { readRequirements, requirementOf, type RequiredVersion, type Requirement } from './behind.ts';
import type { StatusGroup } from './status-groups.ts';

export interface PolicyStatus extends RequiredVersion {
  /** All but `overdue`, which is part of `asked` and `not_yet_asked`, add up to `accounts`. */
  counts: Record<StatusGroup | 'accounts', number>;
}

export type PolicyCounts = {
  policy_id: string;
  name: string;
  version: string;
  accepted: number;
  behind: number;
};

export interface GroupMember {
  user_id: string;
  display_name: string | null;
  last_seen_at: Date | null;
  /** When they were asked for the required version. */
  asked_at: Date | null;
}

export async function policyStatus(sql: Sql, policyId: string, now: Date): Promise<PolicyStatus> {
  const required = await requirementOf(sql, policyId);
  const { accounts, askable, behind, asked } = await countBehind(sql, required);
  const counts = {
    accounts,
    accepted: askable - behind,
    asked,
    not_yet_asked: behind - asked,
    overdue: isOverdue(required, now) ? behind : 0,
    exempt: accounts - askable,
  };
  const { policy_id, name, version, published_at, deadline } = required;
  return { policy_id, name, version, published_at, deadline, counts };
}

/** Among the accounts that may be asked, in order of policy id. */
export async function countByPolicy(sql: Sql): Promise<PolicyCounts[]> {
  const counts: PolicyCounts[] = [];
  for (const required of await readRequirements(sql)) {
    const { policy_id, name, version } = required;
    const { askable, behind } = await countBehind(sql, required);
    counts.push({ policy_id, name, version, behind, accepted: askable - behind });
  }
  return counts.sort((one, other) => (one.policy_id < other.policy_id ? -1 : 1));
}

export function countAccounts(sql: Sql): Promise<Record<'total' | 'deactivated' | 'exempt', number>> {
  return countByRange(
    sql,
    (inRange) =>
      `SELECT count(*) AS total, count(*) FILTER (WHERE deactivated) AS deactivated,
         count(*) FILTER (WHERE NOT deactivated) - (SELECT count(*) FROM askable_accounts WHERE ${inRange('user_id')}) AS exempt
       FROM accounts WHERE ${inRange('user_id')}`,
  );
}

type BehindCounts = Record<'accounts' | 'askable' | 'behind' | 'asked', number>;

function countBehind(sql: Sql, required: Requirement): Promise<BehindCounts> {
  const values: unknown[] = [required.published_at];
  const accepted = hasAccepted(required, values);
  return countByRange(
    sql,
    (inRange) =>
      `SELECT (SELECT count(*) FROM accounts WHERE ${inRange('user_id')}) AS accounts,
         (SELECT count(*) FROM askable_accounts WHERE ${inRange('user_id')}) AS askable, b.*
       FROM (
         SELECT count(*) AS behind, count(*) FILTER (WHERE k.asked_at >= $1) AS asked
         FROM askable_accounts a LEFT JOIN asks k ON k.user_id = a.user_id AND ${inRange('k.user_id')}
         WHERE ${inRange('a.user_id')} AND NOT ${accepted(inRange)}
       ) b`,
    values,
    { joinsLedger: true },
  );
}

const BEHIND = isBehindOn('b.policy_id = r.policy_id');
const ASKED_AT = '(SELECT asked_at FROM asks k WHERE k.user_id = a.user_id AND k.asked_at >= r.published_at)';
const IN_GROUP: Record<StatusGroup, string> = {
  accepted: `${MAY_BE_ASKED} AND NOT ${BEHIND}`,
  asked: `${ASKED_AT} IS NOT NULL AND ${BEHIND}`,
  not_yet_asked: `${ASKED_AT} IS NULL AND ${BEHIND}`,
  overdue: BEHIND,
  exempt: `NOT ${MAY_BE_ASKED}`,
};

/** The accounts that make up one of the counts, in order of user id. The API calls the group `standing`. */
export async function listGroup(
  sql: Sql,
  policyId: string,
  { standing, from, limit }: { standing: StatusGroup; from: string; limit: number },
  now: Date,
): Promise<Page<GroupMember>> {
  const required = await requirementOf(sql, policyId);
  if (standing === 'overdue' && !isOverdue(required, now)) return { items: [], next: null };
  const rows = await queryByRange<GroupMember>(
    sql,
    (inRange) =>
      `SELECT user_id, display_name, last_seen_at, ${ASKED_AT} AS asked_at
       FROM accounts a, (SELECT $1::text AS policy_id, $2::timestamptz AS published_at) r
       WHERE user_id > $3 AND ${inRange('user_id')} AND ${IN_GROUP[standing]} ORDER BY user_id LIMIT $4`,
    [policyId, required.published_at, from, limit + 1],
    { after: from, enough: limit + 1 },
  );
  return pageOf(rows, limit, ({ user_id }) => user_id);
}
