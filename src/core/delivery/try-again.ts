// A delivery that meets an obstacle is held, so that it keeps no later one waiting. This file says when it is tried
// again: at once when something shows that the way may be clear, and otherwise at growing intervals.
import type { Sql } from '../../db/database.ts';
import { rowsPerPiece } from '../../db/pieces.ts';
import { backOff } from '../../jobs/back-off.ts';
import { Queue, type QueueParts } from '../../jobs/queue.ts';
import type { Task } from '../../jobs/task.ts';
import { DAY_MS, later } from '../../runtime/clock.ts';
import { groupBy } from '../../runtime/group.ts';
import { idsOf } from '../accounts/index.ts';
import { OBSTRUCTED, REQUEUED, type Outcome } from './outbox.ts';
import type { ReasonCode } from './reasons.ts';

const FIRST_WAIT_MS = 2000;
const LONGEST_WAIT_MS = DAY_MS;
const USERS_PER_ROUND = 5;
const REST_MS = 1000;
/** Where tries are slow to fail, they take at most about a fifth of the time. */
const REST_PER_BUSY_TIME = 4;
/** Jobs run in order of time, so one that fell due this long ago comes before any backlog. */
const OVERTAKE_MS = 365 * DAY_MS;

/** One job per user, so that all that is held for them is tried together, and in order. */
const RETRIES = new Queue({
  name: 'try_again',
  failure: 'Held deliveries were not queued again',
  batch: USERS_PER_ROUND,
  concurrency: 1,
  firstRetryMs: FIRST_WAIT_MS,
});

/** 2 s, then 4 s, 8 s and so on. It goes by time and not by tries, so that a try out of turn does not lengthen it. */
export function waitAfter(obstructedForMs: number): number {
  const waits = Math.floor(Math.log2(Math.max(obstructedForMs, 0) / FIRST_WAIT_MS + 1));
  return backOff(waits + 1, FIRST_WAIT_MS, LONGEST_WAIT_MS);
}

/** Sets the next try of what was just held. Call it in the transaction that records these outcomes. */
export async function planNextTries(sql: Sql, outcomes: Outcome[], now: Date): Promise<void> {
  const ids = outcomes.flatMap(({ id, obstacle }) => (obstacle ? id : []));
  const held = ids.length > 0 ? await noteObstructed(sql, ids, now) : [];
  // A try that found no usable room has made one in vain, and the next would too.
  const byWait = groupBy(held, ({ reason_code, obstructed_at }) =>
    reason_code === 'room_gone' ? LONGEST_WAIT_MS : waitAfter(+now - +obstructed_at),
  );
  for (const [wait, group] of byWait) await schedule(sql, idsOf(group), later(now, wait));

  // What got through shows that the way is clear. What is newly held may replace something older.
  const sent = outcomes.filter(({ state }) => state === 'sent');
  const newlyHeld = held.filter(({ obstructed_at }) => +obstructed_at === +now);
  await requeue(sql, idsOf([...sent, ...newlyHeld]), 'id <> ALL ($2)', ids);
}

function noteObstructed(
  sql: Sql,
  ids: number[],
  now: Date,
): Promise<{ user_id: string; reason_code: ReasonCode; obstructed_at: Date }[]> {
  return sql.query(
    `UPDATE deliveries SET obstructed_at = coalesce(obstructed_at, $2) WHERE id = ANY ($1) AND ${OBSTRUCTED}
     RETURNING user_id, reason_code, obstructed_at`,
    [ids, now],
  );
}

/** Queues at once what an obstacle holds for these users, and returns how many that is. */
export function tryAgainNow(sql: Sql, userIds: string[]): Promise<number> {
  return requeue(sql, userIds, 'true');
}

/** The same, for users whom someone has just invited. That is no help to one who cannot join. */
export function tryAgainAfterInvite(sql: Sql, userIds: string[]): Promise<number> {
  return requeue(sql, userIds, `obstacle NOT IN ('suspended', 'locked', 'ignored')`);
}

/** Makes these users the next to be tried, within the limit on tries per second. For a hint, such as their activity. */
export async function tryAgainSoon(sql: Sql, userIds: string[], now: Date): Promise<void> {
  const query = `SELECT DISTINCT user_id FROM deliveries WHERE user_id = ANY ($1) AND ${OBSTRUCTED}`;
  await schedule(sql, idsOf(await sql.query(query, [userIds])), later(now, -OVERTAKE_MS));
}

async function requeue(sql: Sql, userIds: string[], which: string, ...values: unknown[]): Promise<number> {
  if (userIds.length === 0) return 0;
  return (await sql.query(tryAgainStatement(which), [userIds, ...values])).length;
}

/** What `tryAgainNow` runs for the users `$1`, for a caller that makes it part of a statement of its own. */
export function tryAgainStatement(which = 'true'): string {
  // Waiting for a locked row could deadlock, and its job will still queue it.
  return `UPDATE deliveries SET ${REQUEUED} WHERE id = ANY (ARRAY(
      SELECT id FROM deliveries WHERE user_id = ANY ($1) AND ${OBSTRUCTED} AND ${which} FOR UPDATE SKIP LOCKED))
    RETURNING 1`;
}

function schedule(sql: Sql, userIds: string[], at: Date): Promise<void> {
  return RETRIES.add(
    sql,
    userIds.map((user_id) => ({ key: user_id, user_id })),
    at,
  );
}

/** Queues held deliveries whose time has come, a few a second however many there are. */
export class TryAgainTask implements Task {
  readonly name = RETRIES.settings.name;
  readonly title = 'Trying held deliveries again';
  readonly due = [RETRIES.due];
  /** The users whose deliveries the last round queued, and how long those have been seen to take. */
  private trying = { userIds: [] as string[], busyMs: 0 };
  /** While everyone's next try is being brought forward: the last user who has been dealt with. */
  private startingOver: { after: string } | undefined;

  constructor(private readonly parts: QueueParts & { wake: () => void; ready: () => boolean }) {}

  readonly ready = (): boolean => this.parts.ready();

  /** Has everyone tried again soon. Most causes are mended by a restart of Herald or the homeserver. */
  startOver(): void {
    this.startingOver = { after: '' };
  }

  readonly run = async (): Promise<boolean | number> => {
    const { db, wake } = this.parts;
    if (this.startingOver) return this.bringSomeForward(this.startingOver);
    const rest = await this.restAfterLastRound();
    if (rest > 0) return rest;
    const more = await RETRIES.work(this.parts, async ({ key }) => {
      const query = `UPDATE deliveries SET ${REQUEUED} WHERE user_id = $1 AND ${OBSTRUCTED} RETURNING 1`;
      if ((await db.query(query, [key])).length > 0) this.trying.userIds.push(key);
    });
    if (this.trying.userIds.length === 0) return more;
    wake();
    return REST_MS;
  };

  private async restAfterLastRound(): Promise<number> {
    const { userIds, busyMs } = this.trying;
    const query = `SELECT FROM deliveries WHERE user_id = ANY ($1) AND state = 'sending' AND obstacle IS NOT NULL`;
    const busy = userIds.length > 0 && (await this.parts.db.query(query, [userIds])).length > 0;
    this.trying = busy ? { userIds, busyMs: busyMs + REST_MS } : { userIds: [], busyMs: 0 };
    return busy ? REST_MS : busyMs * REST_PER_BUSY_TIME;
  }

  private async bringSomeForward(progress: { after: string }): Promise<true> {
    const { db, clock } = this.parts;
    const userIds = idsOf(
      await db.query(
        `SELECT DISTINCT user_id FROM deliveries WHERE user_id > $1 AND ${OBSTRUCTED}
         ORDER BY user_id LIMIT ${rowsPerPiece(db, 5000)}`,
        [progress.after],
      ),
    );
    await schedule(db, userIds, clock());
    progress.after = userIds.at(-1) ?? '';
    if (userIds.length === 0 && this.startingOver === progress) this.startingOver = undefined;
    return true;
  }
}
