import type { Config } from '../config/load.ts';

interface Settings {
  /** Latency, as a multiple of the best seen, below which to speed up and above which to slow down. */
  low: number;
  high: number;
  /** The same two bounds in milliseconds. The larger of each pair counts. */
  lowMs: number;
  highMs: number;
  /** How long to leave the limit alone after it proved too high. */
  holdMs: number;
  growth: number;
  highestLimit: number;
}

const SETTINGS: Record<Config['delivery']['pace'], Settings> = {
  // More at once only while that makes nothing slower, which takes a homeserver with workers.
  gentle: { low: 1.1, high: 1.2, lowMs: 0, highMs: 0, holdMs: 60_000, growth: 1, highestLimit: 16 },
  // Requests that take several times their best are queueing, so the homeserver is never idle. A longer queue is
  // faster still: Synapse's background loops then handle many events in each round, which saves a fifth of its CPU.
  full: { low: 5, high: 10, lowMs: 350, highMs: 1000, holdMs: 2000, growth: 2, highestLimit: 64 },
};

// Below this, differences are Herald's own noise.
const NOISE_MS = 2;
const BUSY_SLOWNESS = 3;
// One at a time, the homeserver idles between requests. Two at a time doubles what a chat message waits for.
const OVERLAP = 0.15;
const MAX_REST_FACTOR = 4;
const MAX_REST_MS = 5000;
const RELEARN_MS = 300_000;
const FORGET_MS = 3_600_000;

/** Chooses how much to ask of the homeserver at once, from how long one kind of request takes. Times are in ms. */
export class Pace {
  limit = 1;
  private latencies: number[] = [];
  private reachedLimit = false;
  private best = Infinity;
  /** The latest median latency, as a multiple of the best. */
  private slowness = 1;
  private adjustedAt: number | undefined;
  private learntAt = 0;
  private holdUntil = 0;

  constructor(private readonly pace: Config['delivery']['pace']) {}

  /** `running` counts what is under way, this request included. */
  note(latency: number, running: number, now: number): void {
    // Started under a higher limit, so it says nothing about this one.
    if (running > this.limit) return;
    this.reachedLimit ||= running === this.limit;
    this.latencies.push(latency + NOISE_MS);
    if (this.latencies.length < Math.max(this.pace === 'gentle' ? 5 : 3, this.limit)) return;
    this.adjust(this.latencies.sort((a, b) => a - b)[this.latencies.length >> 1] ?? 0, now);
    [this.latencies, this.reachedLimit] = [[], false];
  }

  /** With a limit of one: how long after one piece of work starts the next may, even if the first is unfinished. */
  overlapAfter(usualMs: number): number | undefined {
    return this.limit === 1 && this.slowness < BUSY_SLOWNESS ? usualMs * (1 - OVERLAP) : undefined;
  }

  /** How long to rest after work that took this long: one at a time is too much for a homeserver that is busy. */
  restAfter(took: number): number {
    if (this.pace === 'full' || this.limit > 1 || this.slowness < BUSY_SLOWNESS) return 0;
    return Math.min(took * Math.min(this.slowness - 1, MAX_REST_FACTOR), MAX_REST_MS);
  }

  private adjust(median: number, now: number): void {
    const { low, high, lowMs, highMs, holdMs, growth, highestLimit } = SETTINGS[this.pace];
    if (this.adjustedAt === undefined) {
      this.learntAt = now;
      if (this.pace === 'gentle') this.holdUntil = now + holdMs;
    }
    // A homeserver that has become slower for good must not look busy for ever.
    if (this.limit === 1) this.best *= Math.exp((now - (this.adjustedAt ?? now)) / FORGET_MS);
    this.adjustedAt = now;
    this.best = Math.min(this.best, median);
    this.slowness = median / this.best;

    if (this.pace === 'full' && now - this.learntAt > RELEARN_MS) {
      [this.limit, this.best, this.learntAt] = [1, Infinity, now];
    } else if (median > Math.max(high * this.best, highMs) && this.limit > 1) {
      this.limit = Math.floor(this.limit * 0.75);
      [this.slowness, this.holdUntil] = [1, now + holdMs];
    } else if (median < Math.max(low * this.best, lowMs) && this.reachedLimit && now >= this.holdUntil) {
      this.limit = Math.min(Math.max(this.limit + 1, this.limit * growth), highestLimit);
    }
  }
}
