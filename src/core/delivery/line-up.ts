import type { Sql } from '../../db/database.ts';
import { rowsPerPiece } from '../../db/pieces.ts';
import { idsOf } from '../accounts/index.ts';
import { roomsOf } from '../rooms/index.ts';
import type { PlannedDelivery } from './attempt.ts';
import type { Claims } from './claims.ts';
import { goesAhead, PRIORITY, type Delivery } from './outbox.ts';
import type { Planner } from './plan.ts';

/** About this much sending is claimed ahead, so a batch costs a few queries and an urgent notice waits no longer. */
const AHEAD_MS = 400;
const MOST_AHEAD = 2000;
/** A plan this old may be about a notice since paused, or a user who has since agreed. */
const STALE_MS = 2000;

/** How many more deliveries may start now: of a broadcast, and of those that go ahead of broadcasts. */
export interface Free {
  bulk: number;
  ahead: number;
}

/** Deliveries that are claimed and planned, waiting for their turn in order of priority. */
export class LineUp {
  private readonly lined: (PlannedDelivery & { staleAt: number })[] = [];
  private timesCleared = 0;
  private taken = { count: 0, since: 0, lastPeriod: 0 };

  constructor(
    private readonly parts: { db: Sql; planner: Planner },
    private readonly claims: Claims,
    private readonly giveBack: (delivery: Delivery) => void,
  ) {}

  get length(): number {
    return this.lined.length;
  }

  /** How many to keep lined up, going by how many were taken lately. */
  get wanted(): number {
    this.rollOver();
    const lately = Math.max(this.taken.count, this.taken.lastPeriod);
    return Math.min(lately, rowsPerPiece(this.parts.db, MOST_AHEAD));
  }

  /** Lines up enough for `free` more to start now. Returns whether the outbox had all that was asked for. */
  async fill(free: Free): Promise<boolean> {
    // However many are lined up, one that goes ahead of them is looked for.
    const isFull = this.length >= free.bulk + this.wanted / 2;
    const asked = isFull
      ? free.ahead - this.lined.filter(goesAhead).length
      : free.bulk + this.wanted - this.length;
    if (asked <= 0) return false;
    const deliveries = await this.claims.take(asked, isFull ? PRIORITY.active : PRIORITY.bulk);
    if (deliveries.length === 0) return false;
    const { timesCleared } = this;
    try {
      const plans = await this.parts.planner(deliveries);
      const rooms = await roomsOf(this.parts.db, idsOf(deliveries));
      const staleAt = performance.now() + STALE_MS;
      for (const [index, delivery] of deliveries.entries()) {
        const stillOurs = (): boolean => this.claims.isSafe(delivery);
        const room = rooms.get(delivery.user_id);
        this.lined.push(Object.assign(delivery, plans[index]!, { room, stillOurs, staleAt }));
      }
      this.lined.sort((one, other) => one.priority - other.priority);
    } catch (error) {
      deliveries.forEach(this.giveBack);
      throw error;
    }
    // These plans were being made while a notice changed.
    if (this.timesCleared !== timesCleared) this.clear();
    return deliveries.length === asked;
  }

  /** The next delivery, if one of its priority may start. */
  take(free: Free): PlannedDelivery | undefined {
    this.dropStale();
    this.rollOver();
    const [next] = this.lined;
    if (!next || (goesAhead(next) ? free.ahead : free.bulk) === 0) return undefined;
    this.taken.count++;
    return this.lined.shift();
  }

  /** Gives back every plan, those that are still being made included. */
  clear(): void {
    this.timesCleared++;
    this.lined.splice(0).forEach(this.giveBack);
  }

  dropStale(): void {
    const now = performance.now();
    while (this.lined[0] && this.lined[0].staleAt <= now) this.giveBack(this.lined.shift()!);
  }

  private rollOver(): void {
    const now = performance.now();
    const { count, since } = this.taken;
    if (now - since >= AHEAD_MS)
      this.taken = { count: 0, since: now, lastPeriod: Math.round((count * AHEAD_MS) / (now - since)) };
  }
}
