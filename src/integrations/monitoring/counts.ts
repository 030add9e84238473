import { readWatchState, unfinishedWrites, type UnfinishedWrite } from '../../core/accounts/index.ts';
import { countByPolicy, UNOPENED, type PolicyCounts } from '../../core/consent/index.ts';
import { countDeliveries, STATES, type DeliveryCount, type State } from '../../core/delivery/index.ts';
import { countBeingQueued } from '../../core/notices/index.ts';
import { countRooms } from '../../core/rooms/index.ts';
import { queryOne, type Sql } from '../../db/database.ts';
import { countByRange } from '../../db/ranges.ts';
import { countJobs, type QueueCount } from '../../jobs/queue.ts';
import { messageOf } from '../../runtime/errors.ts';

const NOT_GETTING_THROUGH: State[] = ['failed', 'waiting', 'held'];
const MOST_REASONS = 10;

/** What could not be read is null, and `errors` says why. So a broken table hides only its own figures. */
type Readings<Values> = { [Name in keyof Values]: Values[Name] | null } & { errors: string[] };

export type Counts = Readings<{
  accounts: Record<'total' | 'deactivated' | 'exempt', number>;
  policies: PolicyCounts[];
  rooms: Record<'total' | 'invited' | 'joined' | 'left' | 'spare', number>;
  deliveries: Record<State, number>;
  /** Of each user's latest consent email. `unconfirmed` is under way, or was when Herald was killed. */
  emails: Record<'sent' | 'failed' | 'unconfirmed' | 'no_address', number>;
  /** The commonest reasons why deliveries failed or are put off. */
  setbacks: DeliveryCount[];
  /** Large changes that are still being written, and so are only partly in these counts. */
  unfinished: UnfinishedWrite[];
  jobs: QueueCount[];
}>;

type Progress = Readings<{
  source: { name: string; polled_at: string | null; swept_at: string | null };
  /** Notices whose deliveries are not all queued yet, and so not all counted. */
  queueing: number;
}>;

/** Read it before the counts: if nothing is under way, they are whole. */
export function readProgress(sql: Sql, name: string): Promise<Progress> {
  return readEach({
    source: () =>
      readWatchState(sql, name).then(({ polled_at, swept_at }) => ({ name, polled_at, swept_at })),
    queueing: async () =>
      (await queryOne<{ count: number }>(sql, `SELECT count(*) ${UNOPENED}`)).count +
      (await countBeingQueued(sql)),
  });
}

export async function readCounts(sql: Sql): Promise<Counts> {
  const { groups, ...counts } = await readEach({
    // First, for the same reason.
    unfinished: () => unfinishedWrites(sql),
    groups: () => countDeliveries(sql),
    accounts: () =>
      countByRange<Record<'total' | 'deactivated' | 'exempt', number>>(
        sql,
        (inRange) =>
          `SELECT count(*) AS total, count(*) FILTER (WHERE deactivated) AS deactivated,
           count(*) FILTER (WHERE NOT deactivated)
             - (SELECT count(*) FROM askable_accounts WHERE ${inRange('user_id')}) AS exempt
         FROM accounts WHERE ${inRange('user_id')}`,
      ),
    policies: () => countByPolicy(sql),
    rooms: () => countRooms(sql),
    emails: () =>
      queryOne<NonNullable<Counts['emails']>>(
        sql,
        `SELECT count(*) FILTER (WHERE email = 'sent') AS sent, count(*) FILTER (WHERE email = 'failed') AS failed,
         count(*) FILTER (WHERE email = 'sending') AS unconfirmed,
         count(*) FILTER (WHERE email = 'no address') AS no_address
       FROM asks`,
      ),
    jobs: () => countJobs(sql),
  });
  if (!groups) return { ...counts, deliveries: null, setbacks: null };
  const deliveries = Object.fromEntries(STATES.map((state) => [state, 0])) as Record<State, number>;
  for (const { state, count } of groups) deliveries[state] += count;
  const setbacks = groups.filter(({ state }) => NOT_GETTING_THROUGH.includes(state)).slice(0, MOST_REASONS);
  return { ...counts, deliveries, setbacks };
}

/** Runs the readers one after another, in the order given. */
async function readEach<Values>(readers: {
  [Name in keyof Values]: () => Promise<Values[Name]>;
}): Promise<Readings<Values>> {
  const values: Record<string, unknown> = {};
  const errors: string[] = [];
  for (const [name, read] of Object.entries<() => Promise<unknown>>(readers)) {
    values[name] = await read().catch((error: unknown) => {
      errors.push(messageOf(error));
      return null;
    });
  }
  return { ...values, errors } as Readings<Values>;
}
