import { unfinishedWrites, type UnfinishedWrite } from '../../core/accounts/index.ts';
import { countByPolicy, UNOPENED, type PolicyCounts } from '../../core/consent/index.ts';
import { queryOne, type Sql } from '../../db/database.ts';
import { countByRange, joinGroups, queryByRange } from '../../db/ranges.ts';
import { STATES, type State } from '../../core/delivery/index.ts';

const SETBACKS: State[] = ['failed', 'waiting', 'held'];

export interface Counts {
  accounts: { total: number; deactivated: number; exempt: number };
  policies: PolicyCounts[];
  rooms: { total: number; invited: number; joined: number; left: number; spare: number };
  deliveries: Record<State, number>;
  /** Of each user's latest consent email. `unconfirmed` is under way, or was when Herald was killed. */
  emails: Record<'sent' | 'failed' | 'unconfirmed' | 'no_address', number>;
  /** The commonest reasons why deliveries failed or are put off. */
  setbacks: { state: State; reason: string; count: number }[];
  /** Large changes that are still being written, and so are only partly in these counts. */
  unfinished: UnfinishedWrite[];
}

export async function countQueueing(sql: Sql): Promise<number> {
  const query = `SELECT (SELECT count(*) FROM notices WHERE queue_cursor IS NOT NULL AND state = 'active') + (SELECT count(*) ${UNOPENED})
    + (SELECT count(*) FROM bulk_writes WHERE state = 'writing' AND kind = 'named notice') AS n`;
  return (await queryOne<{ n: number }>(sql, query)).n;
}

export async function readCounts(sql: Sql): Promise<Counts> {
  // Read first: if there are none, the counts that follow are whole.
  const unfinished = await unfinishedWrites(sql);
  const groups = await countDeliveries(sql);
  const deliveries = Object.fromEntries(STATES.map((state) => [state, 0])) as Record<State, number>;
  for (const { state, count } of groups) deliveries[state] += count;
  return {
    accounts: await countByRange(
      sql,
      (inRange) =>
        `SELECT count(*) AS total, count(*) FILTER (WHERE deactivated) AS deactivated,
           count(*) FILTER (WHERE NOT deactivated)
             - (SELECT count(*) FROM askable_accounts WHERE ${inRange('user_id')}) AS exempt
         FROM accounts WHERE ${inRange('user_id')}`,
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
    unfinished,
    emails: await queryOne(
      sql,
      `SELECT count(*) FILTER (WHERE email = 'sent') AS sent, count(*) FILTER (WHERE email = 'failed') AS failed,
         count(*) FILTER (WHERE email = 'sending') AS unconfirmed,
         count(*) FILTER (WHERE email = 'no address') AS no_address
       FROM asks`,
    ),
    setbacks: groups.filter(({ state }) => SETBACKS.includes(state)).slice(0, 10),
  };
}

/** By state and, for setbacks, by reason. Failures come first, then the commonest. */
async function countDeliveries(sql: Sql): Promise<Counts['setbacks']> {
  const rows = await queryByRange<Counts['setbacks'][number]>(
    sql,
    (inRange) =>
      `SELECT state, CASE WHEN state = ANY ($1) THEN reason END AS reason, count(*)
       FROM deliveries WHERE ${inRange('user_id')} GROUP BY 1, 2 ORDER BY 2`,
    [SETBACKS],
    { table: 'deliveries' },
  );
  return joinGroups(rows).sort(
    (left, right) =>
      Number(right.state === 'failed') - Number(left.state === 'failed') || right.count - left.count,
  );
}
