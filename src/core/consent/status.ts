import { pageOf, type Page } from '../../db/paging.ts';
import type { Sql } from '../../db/database.ts';
import { queryByRange } from '../../db/ranges.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { countBehind, type Requirement } from './counts.ts';
import type { Standing } from './standings.ts';
import { readPolicies } from '../ledger/index.ts';

export interface PolicyStatus extends Omit<Requirement, 'met_by' | 'not_met_by'> {
  /** All but `overdue`, which is part of `asked` and `not_yet_asked`, add up to `accounts`. */
  counts: Record<Standing | 'accounts', number>;
}

export interface StandingAccount {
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
    overdue: isPastDeadline(required, now) ? behind : 0,
    exempt: accounts - askable,
  };
  const { policy_id, name, version, published_at, deadline } = required;
  return { policy_id, name, version, published_at, deadline, counts };
}

// OFFSET 0 keeps each check per row; as a join, every page would read every account.
const ASKABLE = 'EXISTS (SELECT FROM askable_accounts s WHERE s.user_id = a.user_id OFFSET 0)';
const BEHIND =
  'EXISTS (SELECT FROM outstanding o WHERE o.user_id = a.user_id AND o.policy_id = r.policy_id OFFSET 0)';
const ASKED_AT = '(SELECT asked_at FROM asks k WHERE k.user_id = a.user_id AND k.asked_at >= r.published_at)';
const CONDITIONS: Record<Standing, string> = {
  accepted: `${ASKABLE} AND NOT ${BEHIND}`,
  asked: `${ASKED_AT} IS NOT NULL AND ${ASKABLE} AND ${BEHIND}`,
  not_yet_asked: `${ASKED_AT} IS NULL AND ${ASKABLE} AND ${BEHIND}`,
  overdue: `${ASKABLE} AND ${BEHIND}`,
  exempt: `NOT ${ASKABLE}`,
};

/** The accounts behind one of the counts, in order of user id. */
export async function listByStanding(
  sql: Sql,
  policyId: string,
  { standing, from, limit }: { standing: Standing; from: string; limit: number },
  now: Date,
): Promise<Page<StandingAccount>> {
  const required = await requirementOf(sql, policyId);
  if (standing === 'overdue' && !isPastDeadline(required, now)) return { items: [], next: null };
  const rows = await queryByRange<StandingAccount>(
    sql,
    (inRange) =>
      `SELECT user_id, display_name, last_seen_at, ${ASKED_AT} AS asked_at
       FROM accounts a, (SELECT $1::text AS policy_id, $2::timestamptz AS published_at) r
       WHERE user_id > $3 AND ${inRange('user_id')} AND ${CONDITIONS[standing]} ORDER BY user_id LIMIT $4`,
    [policyId, required.published_at, from, limit + 1],
    { after: from, enough: limit + 1 },
  );
  return pageOf(rows, limit, ({ user_id }) => user_id);
}

export async function requirementOf(sql: Sql, policyId: string): Promise<Requirement> {
  const [required] = await sql.query<Requirement>('SELECT * FROM requirements WHERE policy_id = $1', [
    policyId,
  ]);
  if (required) return required;
  const policies = await readPolicies(sql);
  if (!policies.has(policyId)) throw policies.unknown(policyId);
  throw new HeraldError(`No version of ${policyId} asks for consent yet. Publish one without --minor.`, {
    status: 404,
  });
}

export function isPastDeadline({ deadline }: Pick<Requirement, 'deadline'>, now: Date): boolean {
  return deadline !== null && deadline < now;
}
