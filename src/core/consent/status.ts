// How many accounts have accepted a policy, how far Herald has got with the others, and which they are.
import type { Sql } from '../../db/database.ts';
import type { Page } from '../../db/paging.ts';
import { countByRange, joinGroups, queryByRange } from '../../db/ranges.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { hasAccepted, hasMissedDeadline, isOverdue } from './behind.ts';
import { readRequirements, requirementOf, type RequiredVersion, type Requirement } from './behind.ts';
import { findAccounts, type AccountQuery } from './find-accounts.ts';
import { GROUP, reachJoins, readReach, REASON, type Reach } from './reach.ts';
import { REASON_WORDING, type ReachReason } from './reach-reasons.ts';
import { ASKED, REACH_GROUPS, type List, type ReachGroup, type StatusGroup } from './status-groups.ts';

export interface ReachCounts {
  behind: number;
  /** They add up to `behind`. */
  reach: Record<ReachGroup, number>;
  /** Each group but `read`, split by reason. The commonest come first. */
  reasons: { group: ReachGroup; reason_code: ReachReason; reason: string; count: number }[];
}

export interface PolicyStatus extends RequiredVersion, ReachCounts {
  /** All but `overdue`, which is part of `asked` and `not_yet_asked`, add up to `accounts`. */
  counts: Record<StatusGroup | 'accounts', number>;
}

type Named = Pick<RequiredVersion, 'policy_id' | 'name' | 'version'>;
export type PolicyCounts = Named & { accepted: number; behind: number };

export interface GroupMember extends Omit<Reach, 'group'> {
  user_id: string;
  display_name: string | null;
  last_seen_at: Date | null;
  /** When they were last sent a notice for the required version. */
  asked_at: Date | null;
  /** Null unless they are behind. */
  group: ReachGroup | null;
}

export async function policyStatus(sql: Sql, policyId: string, now: Date): Promise<PolicyStatus> {
  const required = await requirementOf(sql, policyId);
  const { accounts, askable, ...counted } = await countBehind(sql, required);
  const { behind, reach } = counted;
  const asked = ASKED.reduce((sum, group) => sum + reach[group], 0);
  const counts = {
    accounts,
    accepted: askable - behind,
    asked,
    not_yet_asked: behind - asked,
    overdue: isOverdue(required, now) ? behind : await countOverdue(sql, required, now),
    exempt: accounts - askable,
  };
  const { policy_id, name, version, published_at, deadline } = required;
  return { policy_id, name, version, published_at, deadline, counts, ...counted };
}

/** Among the accounts that may be asked, in order of policy id. */
export function countByPolicy(sql: Sql): Promise<PolicyCounts[]> {
  return forEachPolicy(sql, (required) => {
    const values: unknown[] = [];
    const accepted = hasAccepted(required, values);
    return countByRange<Record<'accepted' | 'behind', number>>(
      sql,
      (inRange) =>
        `SELECT (SELECT count(*) FROM askable_accounts WHERE ${inRange('user_id')}) - count(*) AS accepted, count(*) AS behind
         FROM askable_accounts a WHERE ${inRange('a.user_id')} AND NOT ${accepted(inRange)}`,
      values,
      { joinsLedger: true },
    );
  });
}

/** The same with the groups of those behind, which takes longer. */
export function countReach(sql: Sql): Promise<(PolicyCounts & ReachCounts)[]> {
  return forEachPolicy(sql, async (required) => {
    const { askable, behind, reach, reasons } = await countBehind(sql, required);
    return { accepted: askable - behind, behind, reach, reasons };
  });
}

async function forEachPolicy<Counts>(
  sql: Sql,
  count: (required: Requirement) => Promise<Counts>,
): Promise<(Named & Counts)[]> {
  const counts = [];
  for (const required of await readRequirements(sql)) {
    const { policy_id, name, version } = required;
    counts.push({ policy_id, name, version, ...(await count(required)) });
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

type Totals = Record<'accounts' | 'askable', number>;
type GroupCount = Omit<Reach, 'reason'> & { count: number };

/** One query, so that the totals and the groups cannot differ. */
async function countBehind(sql: Sql, required: Requirement): Promise<Totals & ReachCounts> {
  const values: unknown[] = [];
  const accepted = hasAccepted(required, values);
  const joins = await reachJoins(sql, required, values);
  // OFFSET 0 keeps the planner from expecting a group for each account, and sorting them all.
  const ranges = await queryByRange<Totals & { groups: GroupCount[] | null }>(
    sql,
    (inRange) =>
      `SELECT (SELECT count(*) FROM accounts WHERE ${inRange('user_id')}) AS accounts,
         (SELECT count(*) FROM askable_accounts WHERE ${inRange('user_id')}) AS askable, json_agg(counted) AS groups
       FROM (
         SELECT "group", reason_code, count(*) FROM (
           SELECT ${GROUP} AS "group", ${REASON} AS reason_code
           FROM (SELECT user_id FROM askable_accounts a WHERE ${inRange('a.user_id')} AND NOT ${accepted(inRange)}) a
             ${joins(inRange)} OFFSET 0
         ) behind GROUP BY 1, 2
       ) counted`,
    values,
    { joinsLedger: true },
  );
  const total = (name: keyof Totals): number => ranges.reduce((sum, range) => sum + range[name], 0);
  const groups = joinGroups(ranges.flatMap((range) => range.groups ?? []));
  return { accounts: total('accounts'), askable: total('askable'), ...addUpGroups(groups) };
}

function addUpGroups(groups: GroupCount[]): ReachCounts {
  const reach = Object.fromEntries(REACH_GROUPS.map((group) => [group, 0])) as ReachCounts['reach'];
  for (const { group, count } of groups) reach[group] += count;
  const reasons = groups
    .flatMap(({ group, reason_code, count }) =>
      reason_code ? [{ group, reason_code, reason: REASON_WORDING[reason_code], count }] : [],
    )
    .sort((one, other) => other.count - one.count || one.reason_code.localeCompare(other.reason_code));
  return { behind: groups.reduce((sum, { count }) => sum + count, 0), reach, reasons };
}

/** Before the required version's deadline, those who missed an earlier version's are overdue. */
async function countOverdue(sql: Sql, required: Requirement, now: Date): Promise<number> {
  const values: unknown[] = [];
  const missed = await hasMissedDeadline(sql, required.policy_id, now, values);
  if (!missed) return 0;
  const accepted = hasAccepted(required, values);
  const { overdue } = await countByRange<{ overdue: number }>(
    sql,
    (inRange) =>
      `SELECT count(*) AS overdue FROM askable_accounts a
       WHERE ${inRange('a.user_id')} AND NOT ${accepted(inRange)} AND ${missed(inRange)}`,
    values,
    { joinsLedger: true },
  );
  return overdue;
}

function filterFor(list: List, policyId: string, now: Date): Partial<AccountQuery> {
  switch (list) {
    case 'accepted':
      return { accepted: policyId };
    case 'exempt':
      return { state: 'not_active' };
    case 'behind':
      return { behind: policyId };
    case 'overdue':
      return { behind: policyId, overdueAt: now };
    case 'asked':
      return { behind: policyId, groups: ASKED };
    case 'not_yet_asked':
      return { behind: policyId, groups: REACH_GROUPS.filter((group) => !ASKED.includes(group)) };
    default:
      return { behind: policyId, groups: [list] };
  }
}

/** The accounts that make up one of the counts, in order of user id. The API calls the group `standing`. */
export async function listGroup(
  sql: Sql,
  policyId: string,
  { standing, ...query }: { standing: List; reason?: ReachReason; from: string; limit: number },
  now: Date,
): Promise<Page<GroupMember>> {
  const required = await requirementOf(sql, policyId);
  const filter = filterFor(standing, policyId, now);
  if (query.reason && !filter.behind)
    throw new HeraldError(
      `Only those who are behind have a reason. List "behind" instead of "${standing}".`,
      { status: 400 },
    );
  const { items, next } = await findAccounts(sql, { ...filter, ...query });
  const reach = filter.behind ? await readReach(sql, required, items) : undefined;
  const members = await sql.query<Omit<GroupMember, keyof Reach>>(
    `SELECT user_id, display_name, last_seen_at,
       (SELECT asked_at FROM asks k WHERE k.user_id = a.user_id AND k.asked_at >= $2) AS asked_at
     FROM accounts a WHERE user_id = ANY ($1) ORDER BY user_id`,
    [items, required.published_at],
  );
  const notBehind = { group: null, reason_code: null, reason: null };
  return {
    items: members.map((member) => ({ ...member, ...(reach?.get(member.user_id) ?? notBehind) })),
    next,
  };
}
