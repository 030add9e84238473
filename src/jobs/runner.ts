import type { Sql } from '../db/database.ts';
import { readSetting, writeSetting } from '../db/settings.ts';
import type { Clock } from '../runtime/clock.ts';
import type { Log } from '../runtime/log.ts';
import { DueCheck } from './due.ts';
import { clearLeases, Lease } from './lease.ts';
import { Loop } from './loop.ts';
import type { Task, TaskReport } from './task.ts';
import { Tempo } from './tempo.ts';

const LEADER = 'leader';
const REPORTS = 'tasks';
const STORE_REPORTS_EVERY_MS = 30_000;

export interface RunnerParts {
  db: Sql;
  clock: Clock;
  log: Log;
}

/** The leader's reports. Failures and recoveries are stored at once, and the other times twice a minute. */
export async function readTaskReports(sql: Sql): Promise<TaskReport[]> {
  return (await readSetting<TaskReport[]>(sql, REPORTS)) ?? [];
}

/** Whether some replica is running the tasks, and so whether the stored reports are current. */
export async function hasLeader(sql: Sql): Promise<boolean> {
  return (await sql.query('SELECT FROM leases WHERE name = $1 AND expires_at > now()', [LEADER])).length > 0;
}

/** For a restore, after which the leases and reports describe processes that are gone. */
export async function forgetProcesses(sql: Sql): Promise<void> {
  await clearLeases(sql);
  await sql.query('DELETE FROM settings WHERE name = $1', [REPORTS]);
}

/** Runs all background work. Each task has a loop of its own, so that a slow or failing one holds up no other. */
export class Runner {
  private readonly loops = new Map<string, Loop>();
  private readonly tempo = new Tempo();
  private readonly leader: Lease;
  private readonly dueCheck: DueCheck;
  private stored: { errors: string; at: number } | undefined;

  constructor(private readonly parts: RunnerParts) {
    this.leader = new Lease(parts.db, LEADER);
    this.dueCheck = new DueCheck(parts);
    this.add({
      name: 'task_reports',
      title: 'Sharing task reports',
      everyReplica: true,
      run: () => this.shareReports(),
    });
  }

  add(task: Task): Loop {
    if (this.loops.has(task.name)) throw new Error(`Two tasks are named ${task.name}.`);
    const isLeader = (): Promise<boolean> => this.leader.hold();
    const mayHaveWork = (): Promise<boolean> => this.dueCheck.mayHaveWork(task);
    const loop = new Loop(task, { ...this.parts, isLeader, mayHaveWork, usualPause: this.tempo.interval });
    this.dueCheck.add(task);
    this.loops.set(task.name, loop);
    return loop;
  }

  async start(): Promise<void> {
    // The last error outlives a restart. Whether the task still fails is for its first round to show.
    for (const report of await readTaskReports(this.parts.db))
      this.loops.get(report.name)?.adopt({ ...report, failing: false });
    for (const loop of this.loops.values()) loop.start();
  }

  /** Says that Herald is not idle, so that tasks keep to their short pause. The named ones start a round now. */
  wake(...names: string[]): void {
    this.tempo.stir();
    for (const name of names) this.loops.get(name)?.wake();
  }

  /** From memory, so that it works while the database does not. */
  reports(): TaskReport[] {
    return [...this.loops.values()].map((loop) => loop.report);
  }

  async stop(): Promise<void> {
    await Promise.all([...this.loops.values()].map((loop) => loop.stop()));
    // If the database is down, the lease runs out by itself.
    await this.leader.release().catch(() => undefined);
  }

  /** The leader stores its reports. The other replicas read them, for the tasks that they do not run. */
  private async shareReports(): Promise<void> {
    const { db, clock } = this.parts;
    if (!(await this.leader.hold())) {
      this.stored = undefined;
      for (const report of await readTaskReports(db)) {
        const loop = this.loops.get(report.name);
        if (!loop?.task.everyReplica) loop?.adopt(report);
      }
      return;
    }
    const reports = this.reports();
    const errors = JSON.stringify(reports.map(({ failing, last_error }) => [failing, last_error]));
    const at = clock().getTime();
    if (errors === this.stored?.errors && Math.abs(at - this.stored.at) < STORE_REPORTS_EVERY_MS) return;
    await writeSetting(db, REPORTS, reports);
    this.stored = { errors, at };
  }
}
