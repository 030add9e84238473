import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../../config/load.ts';
import type { Loop } from '../../jobs/loop.ts';
import type { Runner } from '../../jobs/runner.ts';
import type { Connection } from '../../matrix/connection.ts';
import { HomeserverError, rateLimitWait } from '../../matrix/error.ts';
import { Pace } from '../../matrix/pace.ts';
import { printable } from '../../runtime/errors.ts';
import type { Log } from '../../runtime/log.ts';
import { attempt, type AttemptParts, type PlannedDelivery } from './attempt.ts';
import { Claims, type ClaimsParts } from './claims.ts';
import { LineUp, type Free } from './line-up.ts';
import {
  DELIVERIES_DUE,
  goesAhead,
  PRIORITY,
  requeueDue,
  type Delivery,
  type Outcome,
  type Result,
} from './outbox.ts';
import type { Planner } from './plan.ts';
import { afterError } from './retry.ts';
import { Throughput } from './throughput.ts';

const REQUEUE_EVERY_MS = 500;
const DRAIN_MS = 15_000;
/** A delivery that takes this long stops counting against the pace, so that one hang holds up nobody else. */
const STRAGGLER_MS = 5000;
const MOST_STRAGGLERS = 8;

export interface DispatcherParts extends AttemptParts, ClaimsParts {
  connection: Connection;
  planner: Planner;
  settings: Config['delivery'];
  log: Log;
  tasks: Runner;
  onOutcome: (outcome: Outcome) => void;
}

/** Works through the outbox: claims deliveries, attempts several at once, and records how each ended. */
export class Dispatcher {
  readonly throughput = new Throughput();
  private readonly claims: Claims;
  private readonly lineUp: LineUp;
  private readonly pace: Pace;
  private readonly claiming: Loop;
  private readonly recording: Loop;
  /** When each delivery under way began. */
  private readonly running = new Map<Delivery, number>();
  /** At one at a time, the next delivery may start while one of these ends. */
  private readonly nearlyDone = new Set<Delivery>();
  private pausedUntil = 0;
  private requeuedAt = -Infinity;
  private stopping = false;

  constructor(private readonly parts: DispatcherParts) {
    this.claims = new Claims(parts);
    this.lineUp = new LineUp(parts, this.claims, (delivery) => this.finish(delivery, { state: 'queued' }));
    this.pace = new Pace(parts.settings.pace);
    this.claiming = parts.tasks.add({
      name: 'deliveries',
      title: 'Claiming deliveries',
      due: DELIVERIES_DUE,
      everyReplica: true,
      run: () => this.claim(),
    });
    this.recording = parts.tasks.add({
      name: 'delivery_records',
      title: 'Recording deliveries',
      everyReplica: true,
      run: () => this.record(),
      drain: () => this.drain(),
    });
  }

  get busy(): boolean {
    return this.running.size > 0;
  }

  /** A notice has changed, so what is lined up but not begun is decided afresh. */
  reconsider(): void {
    this.lineUp.clear();
  }

  private async claim(): Promise<boolean> {
    if (performance.now() - this.requeuedAt >= REQUEUE_EVERY_MS) {
      await requeueDue(this.parts.db);
      this.requeuedAt = performance.now();
    }
    this.lineUp.dropStale();
    const more = this.maySend && (await this.lineUp.fill(this.free));
    this.startSome();
    return more;
  }

  private startSome(): void {
    for (let next; this.maySend && (next = this.lineUp.take(this.free));) void this.run(next);
  }

  private async run(delivery: PlannedDelivery): Promise<void> {
    const start = performance.now();
    this.running.set(delivery, start);
    const overlap = this.overlapNext(delivery);
    const result = await attempt(this.parts, delivery).catch((error: unknown) =>
      this.failed(delivery, error),
    );
    this.learnFrom(delivery, start);
    clearTimeout(overlap);
    this.nearlyDone.delete(delivery);
    this.running.delete(delivery);
    this.startSome();
    this.finish(delivery, result);
    if (this.lineUp.length <= this.lineUp.wanted / 2) this.claiming.wake();
  }

  private async failed(delivery: PlannedDelivery, error: unknown): Promise<Result> {
    const { connection, settings, log } = this.parts;
    const wait = rateLimitWait(error);
    // The limit is on the notices user, so it binds every delivery, not this one alone.
    if (wait !== undefined) this.pause(wait);
    const mayBeOutage = error instanceof HomeserverError && !error.refused && wait === undefined;
    const result = afterError(error, {
      failures: delivery.failures,
      maxAttempts: settings.max_attempts,
      homeserverUp: !mayBeOutage || (await connection.stillUp()),
      neverFails: delivery.neverFails,
      wasHeld: delivery.obstacle !== null,
    });
    const about = { user: delivery.user_id, notice: delivery.notice_id };
    if (result.state === 'failed') log.error(about, `A delivery failed: ${result.detail}`);
    else if (result.reason !== 'room_gone' || result.obstacle) {
      // An obstacle is logged when it is first met, not at every try.
      const isNews = wait === undefined && (!result.obstacle || result.obstacle !== delivery.obstacle);
      log[isNews ? 'warn' : 'debug'](about, `A delivery will be tried again: ${result.detail}`);
    }
    return { ...result, unsure: result.unsure || delivery.reachedRoom };
  }

  private finish(delivery: Delivery, result: Result): void {
    if (result.state === 'skipped' || result.state === 'failed') result.finished_at = this.parts.clock();
    // One detail that PostgreSQL refuses would keep its whole batch from being recorded.
    result.detail &&= printable(result.detail);
    const unrecorded = this.claims.finish(delivery, result);
    // While more are lined up, outcomes are recorded in batches as large as the claims.
    if (this.lineUp.length === 0 || unrecorded >= this.lineUp.wanted) this.recording.wake();
  }

  private async record(): Promise<void> {
    const outcomes = await this.claims.flush();
    outcomes.forEach(this.parts.onOutcome);
    if (this.claims.size + outcomes.length > 0) this.parts.tasks.wake();
    // The same users' next deliveries can be claimed only now.
    if (outcomes.length > 0) this.claiming.wake();
  }

  /** Finishes what is under way. What outlasts the wait is safe to leave: the next attempt looks in the room. */
  private async drain(): Promise<void> {
    this.stopping = true;
    await this.claiming.stop();
    this.lineUp.clear();
    const deadline = performance.now() + DRAIN_MS;
    while (this.claims.size > 0 && performance.now() < deadline) await sleep(20);
  }

  private get maySend(): boolean {
    return !this.stopping && this.parts.connection.up && performance.now() >= this.pausedUntil;
  }

  /** What goes ahead does not wait for a broadcast's deliveries to end, and a broadcast makes way for an active user. */
  private get free(): Free {
    const isAwaited = this.countRunning(({ priority }) => priority === PRIORITY.active) > 0;
    const freeBeside = (running: number): number => Math.max(this.pace.limit - running, 0);
    return {
      ahead: freeBeside(this.countRunning(goesAhead)),
      bulk: isAwaited ? 0 : freeBeside(this.countRunning()),
    };
  }

  /** How many of these deliveries count against the pace. It runs for every delivery, so it copies nothing. */
  private countRunning(only?: (delivery: Delivery) => boolean): number {
    const longAgo = performance.now() - STRAGGLER_MS;
    let [count, stragglers, nearlyDone] = [0, 0, 0];
    this.running.forEach((startedAt, delivery) => {
      if (only && !only(delivery)) return;
      count++;
      if (startedAt <= longAgo) stragglers++;
    });
    for (const delivery of this.nearlyDone) if (!only || only(delivery)) nearlyDone = 1;
    return count - Math.max(Math.min(stragglers, MOST_STRAGGLERS), nearlyDone);
  }

  private overlapNext(delivery: PlannedDelivery): NodeJS.Timeout | undefined {
    const after = this.pace.overlapAfter(this.throughput.usually(!delivery.room));
    if (after === undefined) return undefined;
    return setTimeout(() => {
      this.nearlyDone.add(delivery);
      this.startSome();
      this.claiming.wake();
    }, after);
  }

  private learnFrom({ room, sendMs }: PlannedDelivery, start: number): void {
    if (sendMs === undefined) return;
    const now = performance.now();
    const alongside = Math.min(this.countRunning(), this.pace.limit);
    this.pace.note(sendMs, alongside, now);
    const rest = this.pace.restAfter(now - start);
    this.throughput.note(!room, now - start + rest, Math.max(alongside, 1));
    if (rest > 0) this.pause(rest);
  }

  private pause(milliseconds: number): void {
    this.pausedUntil = Math.max(this.pausedUntil, performance.now() + milliseconds);
    setTimeout(() => this.claiming.wake(), milliseconds + 2).unref();
  }
}
