import type { Sql } from '../../db/database.ts';
import { rowsPerPiece } from '../../db/pieces.ts';
import { roomsOf } from '../rooms/index.ts';
import type { Job } from './attempt.ts';
import type { Claim, Claims } from './claims.ts';
import type { Planner } from './plan.ts';

/** About this much sending is claimed ahead, so a batch costs a few queries and an urgent notice waits no longer. */
const AHEAD_MS = 400;
const MOST_AHEAD = 2000;
/** A plan this old may be about a notice since paused, or a user who has since agreed. */
const STALE_MS = 2000;

export interface Lined {
  claim: Claim;
  job: Job;
  /** When planning began, and when it ended. */
  startedAt: number;
  plannedAt: number;
}

/** Deliveries that are claimed and planned, waiting for their turn. */
export class LineUp {
  private lined: Lined[] = [];
  private next = 0;
  private outdatedAt = -Infinity;
  private taken = { count: 0, since: 0, lastPeriod: 0 };

  constructor(
    private readonly parts: { db: Sql; planner: Planner },
    private readonly claims: Claims,
    private readonly giveBack: (claim: Claim) => void,
  ) {}

  get length(): number {
    return this.lined.length - this.next;
  }

  /** How many to keep lined up, going by how many were taken lately. */
  get wanted(): number {
    this.rollOver();
    return Math.min(
      Math.max(this.taken.count, this.taken.lastPeriod),
      rowsPerPiece(this.parts.db, MOST_AHEAD),
    );
  }

  /** Lines up enough for `free` more to start now. Answers whether the outbox had all that was asked for. */
  async fill(free: number): Promise<boolean> {
    const { db, planner } = this.parts;
    if (this.length >= free + this.wanted / 2) return false;
    const asked = free + this.wanted - this.length;
    const claims = await this.claims.take(asked);
    if (claims.length === 0) return false;
    const deliveries = claims.map(({ delivery }) => delivery);
    const startedAt = performance.now();
    try {
      const plans = await planner(deliveries);
      const rooms = await roomsOf(
        db,
        deliveries.map(({ user_id }) => user_id),
      );
      const plannedAt = performance.now();
      const fresh = claims.map((claim, index): Lined => {
        const { delivery } = claim;
        const stillOurs = (): boolean => this.claims.isSafe(claim);
        return {
          claim,
          startedAt,
          plannedAt,
          job: { delivery, plan: plans[index]!, room: rooms.get(delivery.user_id), stillOurs },
        };
      });
      [this.lined, this.next] = [this.lined.slice(this.next).concat(fresh), 0];
    } catch (error) {
      claims.forEach(this.giveBack);
      throw error;
    }
    return claims.length === asked;
  }

  take(): Lined | undefined {
    this.dropStale();
    if (this.length === 0) return undefined;
    this.rollOver();
    this.taken.count++;
    return this.lined[this.next++];
  }

  /** Gives back every plan made so far, one that is still being made included. */
  outdate(): void {
    this.outdatedAt = performance.now();
    this.dropStale();
  }

  dropStale(): void {
    const before = performance.now() - STALE_MS;
    const isStale = ({ startedAt, plannedAt }: Lined): boolean =>
      plannedAt <= before || startedAt <= this.outdatedAt;
    for (let first; (first = this.lined[this.next]) && isStale(first); this.next++)
      this.giveBack(first.claim);
  }

  private rollOver(): void {
    const now = performance.now();
    const { count, since } = this.taken;
    if (now - since >= AHEAD_MS)
      this.taken = { count: 0, since: now, lastPeriod: Math.round((count * AHEAD_MS) / (now - since)) };
  }
}
