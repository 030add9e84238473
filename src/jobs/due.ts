import { queryOne, type Sql } from '../db/database.ts';
import type { Clock } from '../runtime/clock.ts';
import type { Task } from './task.ts';

/** Tasks wake at the same moment, so one reply serves them all. */
const SHARED_FOR_MS = 300;

/** Asks in one query which tasks have work, which costs far less than each of them looking. */
export class DueCheck {
  private readonly tasks: Task[] = [];
  private latest: { at: number; due: Promise<boolean[]> } | undefined;

  constructor(private readonly parts: { db: Sql; clock: Clock }) {}

  add(task: Task): void {
    if (task.due) this.tasks.push(task);
  }

  /** True also if the query fails: each task then runs its round, and only the broken one reports a failure. */
  async mayHaveWork(task: Task): Promise<boolean> {
    if (!task.due) return true;
    if (!this.latest || performance.now() - this.latest.at > SHARED_FOR_MS)
      this.latest = { at: performance.now(), due: this.ask().catch(() => []) };
    return (await this.latest.due)[this.tasks.indexOf(task)] ?? true;
  }

  private async ask(): Promise<boolean[]> {
    const { db, clock } = this.parts;
    // Inside its own LIMIT, a query keeps the ORDER BY that leads the planner to an index.
    const findsRow = (query: string): string =>
      `EXISTS (SELECT FROM (SELECT FROM (${query}) q LIMIT 1) found)`;
    const conditions = this.tasks.map(({ due = [] }) => due.map(findsRow).join(' OR '));
    const text = `SELECT $1::timestamptz AS now, ARRAY[${conditions.join(', ')}] AS due`;
    return (await queryOne<{ due: boolean[] }>(db, text, [clock()], { prepare: true })).due;
  }
}
