import type { Sql } from '../db/database.ts';
import { rateLimitWait } from '../matrix/error.ts';
import { later, type Clock } from '../runtime/clock.ts';
import { messageOf, printable } from '../runtime/errors.ts';
import type { Log } from '../runtime/log.ts';
import { inParallel } from '../runtime/parallel.ts';
import { backOff } from './back-off.ts';
import { LEASE_MS } from './lease.ts';

/** A time for a job that is to run before all others, in a queue that takes the oldest first. */
export const AT_THE_FRONT = new Date(0);

export interface QueueSettings {
  /** It is stored with each job. Give the task that works the queue the same name. */
  name: string;
  /** Starts the log's line for a job's first failure, as in "Could not invite a user back". */
  failure: string;
  /** How many jobs a round takes, and how many of them run at once. */
  batch: number;
  concurrency: number;
  firstRetryMs: number;
  longestRetryMs?: number;
  /** For work that someone may be waiting for, which a backlog must not hold up. */
  newestFirst?: boolean;
  /** A job that is added again keeps the payload that it had. */
  keepsPayload?: boolean;
}

export interface NewJob<Payload = undefined> {
  /** What the job is about, such as a user id or a room id. A queue holds one job per key. */
  key: string;
  /** The person it concerns, so that erasing them removes it. */
  user_id?: string | null;
  payload?: Payload;
}

export interface Job<Payload = undefined> extends NewJob<Payload> {
  failures: number;
  /** Changes whenever the job is added or claimed, so that an overtaken run cannot finish it. */
  revision: number;
}

/** Returns nothing if the job is done, or a time to run it again. If it throws, the job is retried later. */
export type Handler<Payload> = (job: Job<Payload>) => Promise<Date | void>;

export interface QueueParts {
  db: Sql;
  clock: Clock;
  log: Log;
}

/** Jobs kept in the `jobs` table until they succeed. After a crash a job runs again, so it must be safe to repeat. */
export class Queue<Payload = undefined> {
  constructor(readonly settings: QueueSettings) {}

  /** For `Task.due`. */
  get due(): string {
    return `SELECT FROM jobs WHERE queue = '${this.settings.name}' AND run_at <= $1 ORDER BY run_at`;
  }

  /** Call it in the transaction that makes the jobs necessary. A job with the same key starts afresh. */
  async add(sql: Sql, jobs: readonly NewJob<Payload>[], runAt: Date): Promise<void> {
    if (jobs.length === 0) return;
    // In order of key, so that two transactions cannot deadlock.
    await sql.query(
      `INSERT INTO jobs (queue, key, user_id, payload, run_at)
       SELECT DISTINCT ON (key) $1, key, user_id, payload, $3::timestamptz
       FROM jsonb_to_recordset($2::text::jsonb) AS job (key text COLLATE "C", user_id text, payload jsonb) ORDER BY key
       ON CONFLICT (queue, key) DO UPDATE SET user_id = excluded.user_id,
         payload = ${this.settings.keepsPayload ? 'jobs' : 'excluded'}.payload,
         run_at = excluded.run_at, revision = DEFAULT, failures = 0, last_error = NULL`,
      [this.settings.name, JSON.stringify(jobs), runAt],
      { prepare: true },
    );
  }

  async remove(sql: Sql, keys: readonly string[]): Promise<void> {
    await sql.query('DELETE FROM jobs WHERE queue = $1 AND key = ANY ($2)', [this.settings.name, keys]);
  }

  /** One round: claims a batch and runs it. Returns whether more may be waiting. */
  async work(parts: QueueParts, handler: Handler<Payload>): Promise<boolean> {
    return this.run(parts, await this.claim(parts), handler);
  }

  /** Leases a batch of due jobs by moving their time on. They are due again unless `run` settles them. */
  claim({ db, clock }: QueueParts): Promise<Job<Payload>[]> {
    const { name, batch, newestFirst } = this.settings;
    const order = newestFirst ? 'ORDER BY run_at DESC' : 'ORDER BY run_at';
    const now = clock();
    return db.query(
      `WITH due AS MATERIALIZED (
         SELECT key, run_at FROM jobs WHERE queue = $1 AND run_at <= $2 ${order} LIMIT ${batch} FOR UPDATE SKIP LOCKED
       ), claimed AS (
         UPDATE jobs SET run_at = $3, revision = DEFAULT WHERE queue = $1 AND key = ANY (ARRAY(SELECT key FROM due))
         RETURNING key, user_id, payload, failures, revision
       )
       SELECT claimed.* FROM claimed JOIN due USING (key) ${order}`,
      [name, now, later(now, LEASE_MS)],
      { prepare: true },
    );
  }

  /** Runs claimed jobs. Returns whether more may be waiting: the batch was full, and not all of it failed. */
  async run(parts: QueueParts, jobs: Job<Payload>[], handler: Handler<Payload>): Promise<boolean> {
    const { batch, concurrency } = this.settings;
    const succeeded = await inParallel(jobs, concurrency, (job) =>
      handler(job).then(
        (runAt) => this.settle(parts.db, job, runAt ?? undefined).then(() => true),
        (error: unknown) => this.retry(parts, job, error).then(() => false),
      ),
    );
    return jobs.length === batch && succeeded.includes(true);
  }

  private async retry({ db, clock, log }: QueueParts, job: Job<Payload>, error: unknown): Promise<void> {
    const { failure, firstRetryMs, longestRetryMs } = this.settings;
    const wait = rateLimitWait(error);
    if (wait !== undefined) {
      await this.settle(db, job, later(clock(), wait));
      // The limit binds every job, so the whole task must wait.
      throw error;
    }
    if (job.failures === 0) log.warn({ job: job.key }, `${failure}: ${messageOf(error)}`);
    const failures = job.failures + 1;
    const runAt = later(clock(), backOff(failures, firstRetryMs, longestRetryMs));
    await this.settle(db, { ...job, failures }, runAt, printable(messageOf(error)));
  }

  private async settle(sql: Sql, job: Job<Payload>, runAt?: Date, error?: string): Promise<void> {
    const claimed = 'queue = $1 AND key = $2 AND revision = $3';
    const values = [this.settings.name, job.key, job.revision];
    if (!runAt) await sql.query(`DELETE FROM jobs WHERE ${claimed}`, values);
    else {
      await sql.query(`UPDATE jobs SET run_at = $4, failures = $5, last_error = $6 WHERE ${claimed}`, [
        ...values,
        runAt,
        job.failures,
        error ?? null,
      ]);
    }
  }
}

export interface QueueCount {
  queue: string;
  jobs: number;
  /** How many failed when they last ran. */
  failing: number;
  commonest_error: string | null;
}

export function countJobs(sql: Sql): Promise<QueueCount[]> {
  return sql.query(
    `SELECT queue, count(*) AS jobs, count(last_error) AS failing,
       mode() WITHIN GROUP (ORDER BY last_error) AS commonest_error
     FROM jobs GROUP BY queue ORDER BY queue`,
  );
}
