import type { Sql } from '../../db/database.ts';
import { countByRange } from '../../db/ranges.ts';
import { versionKey } from '../policies/index.ts';

export interface PolicyCounts {
  policy_id: string;
  name: string;
  /** The version that must be accepted. */
  version: string;
  accepted: number;
  behind: number;
}

/** A row of `requirements`. */
export interface Requirement {
  policy_id: string;
  name: string;
  version: string;
  published_at: Date;
  deadline: Date | null;
  met_by: string[];
  not_met_by: string[];
}

export type Rule = Pick<Requirement, 'met_by' | 'not_met_by' | 'version'>;

/**
 * In SQL: the ledger entry `g` names a version that meets the requirement. Adds its parameters to `values`.
 * With the requirement as values, a query reads all accounts three times as fast as through `outstanding`.
 */
export function meetsRequirement({ met_by, not_met_by, version }: Rule, values: unknown[]): string {
  const [met, notMet, key, required] = [met_by, not_met_by, versionKey(version), version].map(
    (value) => `$${values.push(value)}`,
  );
  return `meets_requirement(g.version, g.version_key, ${met}, ${notMet}, ${key}, numbering_of(${required}))`;
}

/** Among the accounts that may be asked. */
export async function countByPolicy(sql: Sql): Promise<PolicyCounts[]> {
  const counts: PolicyCounts[] = [];
  for (const required of await sql.query<Requirement>('SELECT * FROM requirements ORDER BY policy_id')) {
    const { policy_id, name, version } = required;
    const { askable, behind } = await countBehind(sql, required);
    counts.push({ policy_id, name, version, behind, accepted: askable - behind });
  }
  return counts;
}

export function countBehind(
  sql: Sql,
  required: Requirement,
): Promise<Record<'accounts' | 'askable' | 'behind' | 'asked', number>> {
  const values: unknown[] = [required.policy_id, required.published_at];
  const meets = meetsRequirement(required, values);
  return countByRange(
    sql,
    (inRange) =>
      `SELECT (SELECT count(*) FROM accounts WHERE ${inRange('user_id')}) AS accounts,
         (SELECT count(*) FROM askable_accounts WHERE ${inRange('user_id')}) AS askable, b.*
       FROM (
         SELECT count(*) AS behind, count(*) FILTER (WHERE k.asked_at >= $2) AS asked
         FROM askable_accounts a LEFT JOIN asks k ON k.user_id = a.user_id AND ${inRange('k.user_id')}
         WHERE ${inRange('a.user_id')} AND NOT EXISTS (
           SELECT FROM agreements g
           WHERE g.user_id = a.user_id AND ${inRange('g.user_id')} AND g.policy_id = $1 AND ${meets})
       ) b`,
    values,
    { joinsLedger: true },
  );
}
