import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../../config/load.ts';
import type { Database } from '../../db/database.ts';
import type { Log } from '../../runtime/log.ts';
import type { Loop } from '../../jobs/loop.ts';
import type { Connection } from '../../matrix/connection.ts';
import { HomeserverError, rateLimitWait } from '../../matrix/error.ts';
import { RoomGone } from '../rooms/index.ts';
import type { Runner } from '../../jobs/runner.ts';
import { attempt, type AttemptParts, type Job, type Result } from './attempt.ts';
import { Claims, type Claim, type RecordHook } from './claims.ts';
import { LineUp, type Lined } from './line-up.ts';
import { requeueDue, type Outcome } from './outbox.ts';
import { Pace } from '../../matrix/pace.ts';
import type { Planner } from './plan.ts';
import { afterError } from './retry.ts';
import { Throughput } from './throughput.ts';

const RECORD_EVERY_MS = 1000;
const REQUEUE_EVERY_MS = 500;
const DRAIN_MS = 15_000;
/** A delivery that takes this long stops counting against the pace, so that one hang holds up nobody else. */
const STRAGGLER_MS = 5000;
const MOST_STRAGGLERS = 8;

export interface DispatcherParts extends AttemptParts {
  db: Database;
  connection: Connection;
  planner: Planner;
  settings: Config['delivery'];
  log: Log;
  tasks: Runner;
  whileRecording: RecordHook;
  onOutcome: (outcome: Outcome) => void;
}

/** Works through the outbox: claims deliveries, tries several at once, and records how each ended. */
export class Dispatcher {
  private readonly claims: Claims;
  private readonly lineUp: LineUp;
  private readonly pace: Pace;
  private readonly throughput = new Throughput();
  private readonly claiming: Loop;
  private readonly recording: Loop;
  /** When each delivery under way began, oldest first. */
  private readonly running = new Map<Job, number>();
  private readonly nearlyDone = new Set<Job>();
  private pausedUntil = 0;
  private requeuedAt = -Infinity;
  private stopping = false;

  constructor(private readonly parts: DispatcherParts) {
    this.claims = new Claims(parts.db, parts.whileRecording);
    this.lineUp = new LineUp(parts, this.claims, (claim) => this.finish(claim, { state: 'queued' }));
    this.pace = new Pace(parts.settings.pace);
    this.claiming = parts.tasks.add({
      name: 'deliveries',
      title: 'Claiming deliveries',
      everyReplica: true,
      run: () => this.claim(),
    });
    this.recording = parts.tasks.add({
      name: 'delivery_records',
      title: 'Recording deliveries',
      everyReplica: true,
      everyMs: RECORD_EVERY_MS,
      run: () => this.record(),
      drain: () => this.drain(),
    });
  }

  get busy(): boolean {
    return this.running.size > 0;
  }

  wake(): void {
    this.claiming.wake();
  }

  /** A notice has changed, so what is lined up but not begun is decided afresh. */
  reconsider(): void {
    this.lineUp.outdate();
  }

  secondsFor(deliveries: number, newRooms: number): number {
    return this.throughput.secondsFor(deliveries, newRooms);
  }

  /** Finishes what is under way. What outlasts the wait is safe to leave: the next try looks in the room. */
  private async drain(): Promise<void> {
    this.stopping = true;
    await this.claiming.stop();
    this.lineUp.outdate();
    const deadline = performance.now() + DRAIN_MS;
    while (this.claims.size > 0 && performance.now() < deadline) await sleep(20);
  }

  private get open(): boolean {
    return !this.stopping && this.parts.connection.up && performance.now() >= this.pausedUntil;
  }

  private get free(): number {
    const before = performance.now() - STRAGGLER_MS;
    let stragglers = 0;
    for (const startedAt of this.running.values()) {
      if (startedAt > before || stragglers === MOST_STRAGGLERS) break;
      stragglers++;
    }
    return Math.max(
      this.pace.limit + Math.max(stragglers, Math.min(this.nearlyDone.size, 1)) - this.running.size,
      0,
    );
  }

  private async claim(): Promise<boolean> {
    if (performance.now() - this.requeuedAt >= REQUEUE_EVERY_MS) {
      await requeueDue(this.parts.db);
      this.requeuedAt = performance.now();
    }
    this.lineUp.dropStale();
    const more = this.open && (await this.lineUp.fill(this.free));
    this.startSome();
    return more;
  }

  private startSome(): void {
    for (let lined; this.open && this.free > 0 && (lined = this.lineUp.take());) void this.run(lined);
  }

  private async run({ claim, job }: Lined): Promise<void> {
    const start = performance.now();
    this.running.set(job, start);
    const overlap = this.overlapNext(job);
    const result = await attempt(this.parts, job).catch((error: unknown) => this.setback(job, error));
    result.unsure ||= result.state !== 'sent' && job.reachedRoom;
    if (job.sendMs !== undefined) this.learnFrom(job, job.sendMs, start);
    clearTimeout(overlap);
    this.nearlyDone.delete(job);
    this.running.delete(job);
    this.startSome();
    this.finish(claim, result);
    if (this.lineUp.length <= this.lineUp.wanted / 2) this.wake();
  }

  private overlapNext(job: Job): NodeJS.Timeout | undefined {
    const after = this.pace.overlapAfter(this.throughput.usually(!job.room));
    if (after === undefined) return undefined;
    return setTimeout(() => {
      this.nearlyDone.add(job);
      this.startSome();
      this.wake();
    }, after);
  }

  private learnFrom(job: Job, sendMs: number, start: number): void {
    const now = performance.now();
    const alongside = this.pace.limit - this.free;
    this.pace.note(sendMs, alongside, now);
    const rest = this.pace.restAfter(now - start);
    this.throughput.note(!job.room, now - start + rest, Math.max(alongside, 1));
    if (rest > 0) this.pause(rest);
  }

  private pause(milliseconds: number): void {
    this.pausedUntil = Math.max(this.pausedUntil, performance.now() + milliseconds);
    setTimeout(() => this.wake(), milliseconds + 2).unref();
  }

  private async setback({ delivery }: Job, error: unknown): Promise<Result> {
    const { connection, settings, log } = this.parts;
    const wait = rateLimitWait(error);
    // The limit is on the notices user, so it binds every delivery, not this one alone.
    if (wait !== undefined) this.pause(wait);
    const suspect = error instanceof HomeserverError && !error.refused && wait === undefined;
    const setback = afterError(error, {
      failures: delivery.failures,
      maxAttempts: settings.max_attempts,
      homeserverUp: !suspect || (await connection.stillUp()),
    });
    const about = { user: delivery.user_id, notice: delivery.notice_id };
    if (setback.state === 'failed') log.error(about, `A delivery failed: ${setback.reason}`);
    else if (error instanceof RoomGone) return { ...setback, state: 'queued', wait_ms: undefined };
    else
      log[wait === undefined ? 'warn' : 'debug'](about, `A delivery will be tried again: ${setback.reason}`);
    return setback;
  }

  private finish(claim: Claim, result: Result): void {
    const { id, attempts, failures } = claim.delivery;
    const ended = result.state === 'skipped' || result.state === 'failed';
    const finished_at = ended ? this.parts.clock() : undefined;
    const unrecorded = this.claims.finish(claim, { id, attempts, failures, finished_at, ...result });
    // While more are lined up, outcomes are recorded in batches as large as the claims.
    if (this.lineUp.length === 0 || unrecorded >= this.lineUp.wanted) this.recording.wake();
  }

  private async record(): Promise<void> {
    const outcomes = await this.claims.flush();
    outcomes.forEach(this.parts.onOutcome);
    if (this.claims.size + outcomes.length > 0) this.parts.tasks.wake();
    // The same users' next deliveries can be claimed only now.
    if (outcomes.length > 0) this.wake();
  }
}
