import type { Sql } from '../db/database.ts';

export interface PolicyCounts {
  policy_id: string;
  name: string;
  /** The version that must be accepted. */
  version: string;
  accepted: number;
  behind: number;
}

/** Among the accounts that may be asked. */
export function countByPolicy(sql: Sql): Promise<PolicyCounts[]> {
  return sql.query(
    `WITH behind AS (
       SELECT policy_id, count(*) FROM outstanding JOIN askable_accounts USING (user_id) GROUP BY policy_id
     )
     SELECT policy_id, name, version, coalesce(behind.count, 0) AS behind,
       (SELECT count(*) FROM askable_accounts) - coalesce(behind.count, 0) AS accepted
     FROM requirements LEFT JOIN behind USING (policy_id) ORDER BY policy_id`,
  );
}
