import { rateLimitWait } from '../matrix/error.ts';
import type { Clock } from '../runtime/clock.ts';
import { messageOf, Outage, printable } from '../runtime/errors.ts';
import type { Log } from '../runtime/log.ts';
import { backOff } from './back-off.ts';
import type { Task, TaskReport } from './task.ts';

const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 4000;
const STUCK_AFTER_MINUTES = 10;
const SKIP_FOR_MS = 60_000;

export interface LoopParts {
  isLeader: () => Promise<boolean>;
  mayHaveWork: () => Promise<boolean>;
  /** The pause for a task that sets none. */
  usualPause: () => number;
  clock: Clock;
  log: Log;
}

/** `wakeable`: a call to `wake` cuts it short. A pause after a failure, or one that the round asked for, runs in full. */
interface Pause {
  ms: number;
  wakeable: boolean;
}

/** Repeats one task's rounds until stopped, and remembers how they went. */
export class Loop {
  private last: TaskReport;
  private failures = 0;
  private warned = false;
  private roundStartedAt: Date | undefined;
  private running: Promise<void> | undefined;
  private stopping = false;
  private woken = false;
  /** Until then, a round runs only if the task is woken or has work. */
  private maySkipUntil = 0;
  private pausing: { wakeable: boolean; end: () => void } | undefined;

  constructor(
    readonly task: Task,
    private readonly parts: LoopParts,
  ) {
    const { name, title } = task;
    this.last = { name, title, failing: false, last_success_at: null, last_error: null, last_error_at: null };
  }

  get report(): TaskReport {
    const now = this.parts.clock();
    const minutes = (now.getTime() - (this.roundStartedAt ?? now).getTime()) / 60_000;
    if (minutes < STUCK_AFTER_MINUTES) return this.last;
    const last_error = `it has been busy with one round for over ${STUCK_AFTER_MINUTES} minutes`;
    return { ...this.last, failing: true, last_error, last_error_at: now.toISOString() };
  }

  /** Takes over what another process knew of this task. */
  adopt(report: TaskReport): void {
    this.last = { ...report, title: this.task.title };
  }

  start(): void {
    this.running ??= this.run();
  }

  /** Starts the next round now instead of after the pause. */
  wake(): void {
    this.woken = true;
    this.maySkipUntil = 0;
    if (this.pausing?.wakeable) this.pausing.end();
  }

  /** Resolves once the round under way has ended. */
  async stop(): Promise<void> {
    await this.task.drain?.();
    this.stopping = true;
    this.pausing?.end();
    await this.running;
  }

  private async run(): Promise<void> {
    while (!this.stopping) {
      this.woken = false;
      this.roundStartedAt = this.parts.clock();
      const pause = await this.round().catch((error: unknown) => this.failed(error));
      this.roundStartedAt = undefined;
      // Even with no pause it gives way, or a task that does no I/O would starve the listeners.
      if (!pause || (pause.wakeable && this.woken)) await new Promise(setImmediate);
      else await this.pause(pause);
    }
  }

  private async round(): Promise<Pause | undefined> {
    const { task, parts } = this;
    const mayRun = (task.everyReplica || (await parts.isLeader())) && task.ready?.() !== false;
    const next = mayRun && (await this.runIfDue());
    if (mayRun) this.succeeded();
    if (next === true || next === 0) return undefined;
    return next ? { ms: next, wakeable: false } : { ms: task.everyMs ?? parts.usualPause(), wakeable: true };
  }

  private async runIfDue(): ReturnType<Task['run']> {
    if (performance.now() < this.maySkipUntil && !(await this.parts.mayHaveWork())) return false;
    this.maySkipUntil = 0;
    const next = await this.task.run();
    const isIdle = !this.woken && (next === false || next === undefined);
    // At random, or idle tasks would all run together and each need a database connection.
    if (isIdle) this.maySkipUntil = performance.now() + SKIP_FOR_MS * (1 + Math.random());
    return next;
  }

  private succeeded(): void {
    if (this.warned) this.parts.log.info(`${this.task.title} works again`);
    this.warned = false;
    this.failures = 0;
    this.last = { ...this.last, failing: false, last_success_at: this.parts.clock().toISOString() };
  }

  private failed(error: unknown): Pause {
    // A rate limit is the homeserver setting the pace, and no fault.
    const wait = rateLimitWait(error);
    if (wait !== undefined) return { ms: wait, wakeable: false };

    const { task, parts } = this;
    const message = printable(messageOf(error));
    const isNews = this.failures === 0 || message !== this.last.last_error;
    if (isNews && !(error instanceof Outage)) {
      parts.log.warn(`${task.title} failed and will be tried again: ${message}`);
      this.warned = true;
    }
    this.failures++;
    const last_error_at = parts.clock().toISOString();
    this.last = { ...this.last, failing: true, last_error: message, last_error_at };
    const ms = backOff(this.failures, FIRST_RETRY_MS, task.longestRetryMs ?? LONGEST_RETRY_MS);
    return { ms, wakeable: false };
  }

  private async pause({ ms, wakeable }: Pause): Promise<void> {
    if (this.stopping) return;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((end) => {
      timer = setTimeout(end, ms);
      this.pausing = { wakeable, end };
    });
    clearTimeout(timer);
    this.pausing = undefined;
  }
}
