import type { AccountMirror } from '../accounts/index.ts';
import type { Clock } from '../../runtime/clock.ts';
import type { Sql } from '../../db/database.ts';
import { release } from '../delivery/index.ts';
import { REASONS } from './asking/reasons.ts';

export interface ArrivalParts {
  db: Sql;
  clock: Clock;
  mirror: AccountMirror;
  wake: () => void;
}

/** Reads the account now and not at the next poll, which queues whatever it is due. */
export async function noteAccount({ mirror }: ArrivalParts, userId: string): Promise<void> {
  const { accounts, unlisted } = await mirror.refresh([userId]);
  // A source that cannot list is not asked by a refresh.
  if (!accounts.has(userId) && !unlisted.has(userId)) await mirror.find([userId]);
}

/** A source shows a sign-in as activity only later, so the dormant hold is ended here. */
export async function noteSignIn(parts: ArrivalParts, userId: string): Promise<void> {
  const { db, clock, wake } = parts;
  await noteAccount(parts, userId);
  // Where the source reports no activity at all, one date would make every other account look dormant.
  await db.query(
    `UPDATE accounts SET last_seen_at = greatest(last_seen_at, $2) WHERE user_id = $1
     AND (SELECT last_seen_at FROM accounts ORDER BY last_seen_at DESC NULLS LAST LIMIT 1) IS NOT NULL`,
    [userId, clock()],
  );
  if ((await release(db, [userId], REASONS.dormant)) > 0) wake();
}
