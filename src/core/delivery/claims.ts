import type { Database, Sql } from '../../db/database.ts';
import { claim, LEASE_MS, record, renew, type Delivery, type Outcome } from './outbox.ts';

const RENEW_AFTER_MS = LEASE_MS / 4;
const SAFETY_MARGIN_MS = 2000;

/** Stores whatever follows from these deliveries' outcomes, in the same transaction. */
export type RecordHook = (sql: Sql, deliveryIds: number[]) => Promise<void>;

export interface Claim {
  delivery: Delivery;
  /** By the monotonic clock, taken before the request, so it is never later than the database's own. */
  leasedAt: number;
}

/** The deliveries that this process has leased, from the claim until the outcome is safely recorded. */
export class Claims {
  private readonly held = new Set<Claim>();
  private finished: { claim: Claim; outcome: Outcome }[] = [];

  constructor(
    private readonly db: Database,
    private readonly whileRecording: RecordHook,
  ) {}

  get size(): number {
    return this.held.size;
  }

  async take(limit: number): Promise<Claim[]> {
    const leasedAt = performance.now();
    const claims = (await claim(this.db, limit)).map((delivery) => ({ delivery, leasedAt }));
    for (const taken of claims) this.held.add(taken);
    return claims;
  }

  isSafe({ leasedAt }: Claim): boolean {
    return performance.now() - leasedAt < LEASE_MS - SAFETY_MARGIN_MS;
  }

  /** Answers how many outcomes now wait to be recorded. */
  finish(finishedClaim: Claim, outcome: Outcome): number {
    return this.finished.push({ claim: finishedClaim, outcome });
  }

  /** Records outcomes in one statement and renews the other leases. Answers the outcomes recorded. */
  async flush(): Promise<Outcome[]> {
    const batch = this.finished.slice();
    const outcomes = batch.map(({ outcome }) => outcome);
    if (batch.length > 0) {
      await this.db.transaction(async (sql) => {
        await record(sql, outcomes);
        await this.whileRecording(
          sql,
          outcomes.map(({ id }) => id),
        );
      });
    }
    this.finished = this.finished.slice(batch.length);
    for (const done of batch) this.held.delete(done.claim);

    const now = performance.now();
    const ageing = [...this.held].filter(({ leasedAt }) => now - leasedAt > RENEW_AFTER_MS);
    if (ageing.length > 0) {
      const kept = new Set(
        await renew(
          this.db,
          ageing.map(({ delivery }) => delivery),
        ),
      );
      for (const [place, held] of ageing.entries()) if (kept.has(place)) held.leasedAt = now;
    }
    return outcomes;
  }
}
