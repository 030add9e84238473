import type { Sql } from '../../db/database.ts';

export interface Outstanding {
  user_id: string;
  policy_id: string;
  version: string;
  name: string;
  published_at: Date;
  deadline: Date | null;
}

/** The required versions that these accounts have not accepted, in publication order. */
export function outstandingFor(sql: Sql, userIds: string[]): Promise<Outstanding[]> {
  return sql.query(
    `SELECT user_id, policy_id, version, name, published_at, deadline FROM outstanding
     WHERE user_id = ANY ($1) ORDER BY position`,
    [userIds],
  );
}
