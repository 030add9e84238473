import type { Database, Sql } from '../../db/database.ts';
import { LEASE_MS } from '../../jobs/lease.ts';
import type { Clock } from '../../runtime/clock.ts';
import { claim, record, renew, type Delivery, type Outcome, type Result } from './outbox.ts';
import { planNextTries } from './try-again.ts';

const RENEW_AFTER_MS = LEASE_MS / 4;
const SAFETY_MARGIN_MS = 2000;

export interface ClaimsParts {
  db: Database;
  clock: Clock;
  /** Stores whatever follows from these deliveries' outcomes, in the same transaction. What it returns runs after it. */
  whileRecording: (sql: Sql, deliveryIds: number[]) => Promise<(() => void) | void>;
}

/** The deliveries that this process has leased, from the claim until the outcome is safely recorded. */
export class Claims {
  /** Each time is taken before the request, so it is never later than the database's own. */
  private readonly leasedAt = new Map<Delivery, number>();
  private readonly finished = new Map<Delivery, Outcome>();

  constructor(private readonly parts: ClaimsParts) {}

  get size(): number {
    return this.leasedAt.size;
  }

  async take(limit: number, upToPriority: number): Promise<Delivery[]> {
    const now = performance.now();
    const deliveries = await claim(this.parts.db, limit, upToPriority);
    for (const delivery of deliveries) this.leasedAt.set(delivery, now);
    return deliveries;
  }

  isSafe(delivery: Delivery): boolean {
    return performance.now() - (this.leasedAt.get(delivery) ?? -Infinity) < LEASE_MS - SAFETY_MARGIN_MS;
  }

  /** Returns how many outcomes now wait to be recorded. */
  finish(delivery: Delivery, result: Result): number {
    const { id, user_id, attempts } = delivery;
    return this.finished.set(delivery, { id, user_id, attempts, ...result }).size;
  }

  /** Records the outcomes in one statement, renews the other leases, and returns the outcomes. */
  async flush(): Promise<Outcome[]> {
    const { db, clock, whileRecording } = this.parts;
    const [done, outcomes] = [[...this.finished.keys()], [...this.finished.values()]];
    if (done.length > 0) {
      const ids = done.map(({ id }) => id);
      const afterCommit = await db.transaction(async (sql) => {
        await record(sql, outcomes);
        await planNextTries(sql, outcomes, clock());
        return whileRecording(sql, ids);
      });
      afterCommit?.();
    }
    for (const delivery of done) {
      this.finished.delete(delivery);
      this.leasedAt.delete(delivery);
    }

    const now = performance.now();
    const ageing = [...this.leasedAt].flatMap(([delivery, at]) =>
      now - at > RENEW_AFTER_MS ? delivery : [],
    );
    if (ageing.length > 0) for (const kept of await renew(db, ageing)) this.leasedAt.set(kept, now);
    return outcomes;
  }
}
