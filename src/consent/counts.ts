import { queryOne, type Sql } from '../db/database.ts';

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
  version_key: string;
  published_at: Date;
  deadline: Date | null;
  met_by: string[];
  not_met_by: string[];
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

/** The rule of the view `outstanding`, with the requirement as values, which reads all accounts three times as fast. */
export function countBehind(
  sql: Sql,
  { policy_id, met_by, not_met_by, version_key, published_at }: Requirement,
): Promise<Record<'accounts' | 'askable' | 'behind' | 'asked', number>> {
  return queryOne(
    sql,
    `SELECT (SELECT count(*) FROM accounts) AS accounts, (SELECT count(*) FROM askable_accounts) AS askable, b.*
     FROM (
       SELECT count(*) AS behind, count(*) FILTER (WHERE k.asked_at >= $5) AS asked
       FROM askable_accounts a LEFT JOIN asks k USING (user_id)
       WHERE NOT EXISTS (
         SELECT FROM agreements g
         WHERE g.user_id = a.user_id AND g.policy_id = $1
           AND (g.version = ANY ($2) OR (g.version <> ALL ($3) AND g.version_key >= $4)))
     ) b`,
    [policy_id, met_by, not_met_by, version_key, published_at],
  );
}
