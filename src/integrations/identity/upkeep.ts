import type { Database } from '../../db/database.ts';
import type { Task } from '../../jobs/task.ts';
import { DAY_MS, later, type Clock } from '../../runtime/clock.ts';
import { renewPepper } from './pepper.ts';

export function identityTask({ db, clock }: { db: Database; clock: Clock }): Task {
  const run = async (): Promise<void> => {
    const dayAgo = later(clock(), -DAY_MS);
    // A session is kept for a day after it expires, so that a late client is told why it is gone.
    await db.query('DELETE FROM identity_sessions WHERE expires_at <= $1', [dayAgo]);
    await db.query('DELETE FROM identity_usage WHERE at <= $1', [dayAgo]);
    await renewPepper(db, clock());
  };
  return { name: 'identity', title: 'Tidying the identity service', everyMs: 600_000, run };
}
