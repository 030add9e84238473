import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../config/load.ts';
import type { Database } from '../db/database.ts';
import type { Log } from '../log.ts';
import { Loop } from '../loop.ts';
import type { Connection } from '../matrix/connection.ts';
import { HomeserverError } from '../matrix/error.ts';
import { RoomGone } from '../rooms/notice-rooms.ts';
import { roomsOf } from '../rooms/store.ts';
import { attempt, type AttemptParts, type Job, type Result } from './attempt.ts';
import { Claims, type Claim, type RecordHook } from './claims.ts';
import { requeueDue, type Outcome } from './outbox.ts';
import type { Planner } from './plan.ts';
import { afterError, rateLimitWait } from './retry.ts';
import { Throughput } from './throughput.ts';

const IDLE_POLL_MS = 1000;
const DRAIN_MS = 15_000;
const CONCURRENCY = { gentle: 2, full: 8 } as const;

export interface DispatcherParts extends AttemptParts {
  db: Database;
  connection: Connection;
  planner: Planner;
  settings: Config['delivery'];
  log: Log;
  whileRecording: RecordHook;
  onOutcome: (outcome: Outcome) => void;
}

/** Works through the outbox: claims deliveries, tries several at once, and records how each ended. */
export class Dispatcher {
  private readonly claims: Claims;
  private readonly claiming: Loop;
  private readonly recording: Loop;
  private readonly requeueing: Loop;
  private readonly throughput = new Throughput();
  private running = 0;
  private pausedUntil = 0;

  constructor(private readonly parts: DispatcherParts) {
    const loop = (name: string, step: () => Promise<void>): Loop =>
      new Loop(name, IDLE_POLL_MS, step, parts.log);
    this.claims = new Claims(parts.db, parts.whileRecording);
    this.claiming = loop('Claiming deliveries', () => this.claim());
    this.recording = loop('Recording deliveries', () => this.record());
    this.requeueing = loop('Queueing retries', async () => {
      if ((await requeueDue(parts.db)) > 0) this.wake();
    });
  }

  start(): void {
    for (const loop of [this.claiming, this.recording, this.requeueing]) loop.start();
  }

  wake(): void {
    this.claiming.wake();
  }

  secondsFor(deliveries: number, newRooms: number): number {
    return this.throughput.secondsFor(deliveries, newRooms);
  }

  /** Finishes what is under way. What outlasts the wait is safe to leave: the next try looks in the room. */
  async stop(): Promise<void> {
    await Promise.all([this.claiming.stop(), this.requeueing.stop()]);
    const deadline = performance.now() + DRAIN_MS;
    while (this.claims.size > 0 && performance.now() < deadline) await sleep(20);
    await this.recording.stop();
  }

  private async claim(): Promise<void> {
    const { db, connection, planner, settings } = this.parts;
    const free = CONCURRENCY[settings.pace] - this.running;
    if (free <= 0 || !connection.up || performance.now() < this.pausedUntil) return;
    const claims = await this.claims.take(free);
    if (claims.length === 0) return;
    const deliveries = claims.map(({ delivery }) => delivery);
    try {
      const plans = await planner(deliveries);
      const rooms = await roomsOf(
        db,
        deliveries.map(({ user_id }) => user_id),
      );
      claims.forEach((claim, index) => {
        const { delivery } = claim;
        const stillOurs = (): boolean => this.claims.isSafe(claim);
        void this.run(claim, { delivery, plan: plans[index]!, room: rooms.get(delivery.user_id), stillOurs });
      });
    } catch (error) {
      for (const claim of claims) this.finish(claim, { state: 'queued' });
      throw error;
    }
  }

  private async run(claim: Claim, job: Job): Promise<void> {
    const [alongside, start] = [++this.running, performance.now()];
    const result = await attempt(this.parts, job).catch((error: unknown) => this.setback(job, error));
    result.unsure ||= result.state !== 'sent' && job.reachedRoom;
    if (result.state === 'sent') this.throughput.note(!job.room, performance.now() - start, alongside);
    this.running--;
    this.finish(claim, result);
    this.wake();
  }

  private async setback({ delivery }: Job, error: unknown): Promise<Result> {
    const { connection, settings, log } = this.parts;
    const wait = rateLimitWait(error);
    // The limit is on the notices user, so it binds every delivery, not this one alone.
    if (wait !== undefined) this.pausedUntil = Math.max(this.pausedUntil, performance.now() + wait);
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
    this.claims.finish(claim, {
      id,
      attempts,
      failures,
      ...(ended && { finished_at: this.parts.clock() }),
      ...result,
    });
    this.recording.wake();
  }

  private async record(): Promise<void> {
    const outcomes = await this.claims.flush();
    outcomes.forEach(this.parts.onOutcome);
    // The same users' next deliveries can be claimed only now.
    if (outcomes.length > 0) this.wake();
  }
}
