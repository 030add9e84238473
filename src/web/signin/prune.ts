import { deleteExpired } from '../../core/notices/index.ts';
import type { Database } from '../../db/database.ts';
import type { Task } from '../../jobs/task.ts';
import { DAY_MS, later, type Clock } from '../../runtime/clock.ts';

const BATCH = 1000;

/** Deletes what has expired. A link and its notice are kept for a further day, to count towards the daily caps. */
export function pruningTask({ db, clock }: { db: Database; clock: Clock }): Task {
  const run = async (): Promise<boolean> => {
    await db.query('DELETE FROM sessions WHERE expires_at <= $1', [clock()]);
    await db.query('DELETE FROM signin_attempts WHERE expires_at <= $1', [clock()]);
    return db.transaction(async (sql) => {
      const ids = await deleteExpired(sql, 'signin', later(clock(), -DAY_MS), BATCH);
      if (ids.length > 0) await sql.query('DELETE FROM signin_links WHERE notice_id = ANY ($1)', [ids]);
      return ids.length === BATCH;
    });
  };
  return { name: 'signin_pruning', title: 'Pruning sign-ins', everyMs: 60_000, run };
}
