import { unfinishedWrites } from '../../core/accounts/index.ts';
import {
  countAccounts,
  countByPolicy,
  countEmails,
  countEmailSetbacks,
  versionsWithoutNotice,
  type PolicyCounts,
  type ReachCounts,
} from '../../core/consent/index.ts';
import { countDeliveries, STATES, type DeliveryCount, type State } from '../../core/delivery/index.ts';
import { countBeingQueued } from '../../core/notices/index.ts';
import { countRooms } from '../../core/rooms/index.ts';
import type { Sql } from '../../db/database.ts';
import { countJobs } from '../../jobs/queue.ts';
import { messageOf } from '../../runtime/errors.ts';

const NOT_GETTING_THROUGH: State[] = ['failed', 'waiting', 'held'];
const MOST_REASONS = 10;

// In the order read. If the first two find nothing under way, the counts after them are whole.
const COUNTERS = {
  queueing: async (sql: Sql) => (await versionsWithoutNotice(sql)).length + (await countBeingQueued(sql)),
  unfinished: unfinishedWrites,
  deliveries: countDeliveries,
  accounts: countAccounts,
  policies: countByPolicy,
  rooms: countRooms,
  emails: countEmails,
  email_setbacks: countEmailSetbacks,
  jobs: countJobs,
};
type Counted = { [Name in keyof typeof COUNTERS]: Awaited<ReturnType<(typeof COUNTERS)[Name]>> | null };

/** What could not be read is null, so that a broken table hides only its own figures. `errors` says why. */
export interface Counts extends Omit<Counted, 'deliveries' | 'policies'> {
  policies: (PolicyCounts & Partial<ReachCounts>)[] | null;
  deliveries: Record<State, number> | null;
  /** The commonest reasons why deliveries failed or are put off. */
  setbacks: DeliveryCount[] | null;
  errors: string[];
}

/** With `countReach` as `countPolicies`, those behind are split into their groups. */
export async function readCounts(sql: Sql, countPolicies = countByPolicy): Promise<Counts> {
  const errors = new Set<string>();
  const values: Record<string, unknown> = {};
  for (const [name, read] of Object.entries({ ...COUNTERS, policies: countPolicies }))
    values[name] = (await read(sql).catch((error: unknown) => void errors.add(messageOf(error)))) ?? null;

  const { deliveries: groups, ...counts } = values as Counted;
  const deliveries = Object.fromEntries(STATES.map((state) => [state, 0])) as Record<State, number>;
  for (const { state, count } of groups ?? []) deliveries[state] += count;
  const setbacks =
    groups && groups.filter(({ state }) => NOT_GETTING_THROUGH.includes(state)).slice(0, MOST_REASONS);
  return { ...counts, deliveries: groups && deliveries, setbacks, errors: [...errors] };
}
