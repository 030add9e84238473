import { UNOPENED } from '../consent/asking/opening.ts';
import { countByPolicy, type PolicyCounts } from '../consent/counts.ts';
import { queryOne, type Sql } from '../db/database.ts';
import { STATES, type State } from '../delivery/outbox.ts';

export interface Counts {
  accounts: { total: number; deactivated: number; exempt: number };
  policies: PolicyCounts[];
  rooms: { total: number; invited: number; joined: number; left: number; spare: number };
  deliveries: Record<State, number>;
  /** Of each user's latest consent email. `unconfirmed` is under way, or was when Herald was killed. */
  emails: Record<'sent' | 'failed' | 'unconfirmed' | 'no_address', number>;
  /** The commonest reasons why deliveries failed or are put off. */
  setbacks: { state: State; reason: string; count: number }[];
}

export async function countQueueing(sql: Sql): Promise<number> {
  const query = `SELECT (SELECT count(*) FROM notices WHERE queue_cursor IS NOT NULL AND state = 'active') + (SELECT count(*) ${UNOPENED}) AS n`;
  return (await queryOne<{ n: number }>(sql, query)).n;
}

export async function readCounts(sql: Sql): Promise<Counts> {
  const byState = await sql.query<{ state: State; count: number }>(
    'SELECT state, count(*) FROM deliveries GROUP BY state',
  );
  const deliveries = Object.fromEntries(
    STATES.map((state) => [state, byState.find((row) => row.state === state)?.count ?? 0]),
  ) as Record<State, number>;
  return {
    accounts: await queryOne(
      sql,
      `SELECT count(*) AS total, count(*) FILTER (WHERE deactivated) AS deactivated,
         count(*) FILTER (WHERE NOT deactivated) - (SELECT count(*) FROM askable_accounts) AS exempt
       FROM accounts`,
    ),
    policies: await countByPolicy(sql),
    rooms: await queryOne(
      sql,
      `SELECT count(user_id) AS total, count(*) FILTER (WHERE membership = 'invite') AS invited,
         count(*) FILTER (WHERE membership = 'join') AS joined, count(*) FILTER (WHERE membership = 'leave') AS left,
         count(*) FILTER (WHERE user_id IS NULL) AS spare
       FROM rooms WHERE NOT retired`,
    ),
    deliveries,
    emails: await queryOne(
      sql,
      `SELECT count(*) FILTER (WHERE email = 'sent') AS sent, count(*) FILTER (WHERE email = 'failed') AS failed,
         count(*) FILTER (WHERE email = 'sending') AS unconfirmed,
         count(*) FILTER (WHERE email = 'no address') AS no_address
       FROM asks`,
    ),
    setbacks: await sql.query(
      `SELECT state, reason, count(*) FROM deliveries WHERE state IN ('failed', 'waiting', 'held')
       GROUP BY state, reason ORDER BY state = 'failed' DESC, count(*) DESC, reason LIMIT 10`,
    ),
  };
}
