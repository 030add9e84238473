import type { AccountMirror, Refreshed } from '../accounts/index.ts';
import type { Clock } from '../../runtime/clock.ts';
import type { Sql } from '../../db/database.ts';
import type { Decision, Plan, Planner } from '../delivery/index.ts';
import {
  DEACTIVATED,
  deliveryKey,
  kindOf,
  readNotices,
  standstill,
  type Notice,
  type NoticeKinds,
} from './notice.ts';

export interface PlannerParts {
  db: Sql;
  mirror: AccountMirror;
  kinds: NoticeKinds;
  clock: Clock;
}

/** Decides each delivery from the notice and the account as they are now, not as they were when it was queued. */
export function createPlanner(parts: PlannerParts): Planner {
  return async (deliveries) => {
    const refreshed = await parts.mirror.refresh(deliveries.map(({ user_id }) => user_id));
    const plans: Plan[] = [];
    for (const notice of await readNotices(parts.db, [
      ...new Set(deliveries.map(({ notice_id }) => notice_id)),
    ])) {
      const its = [...deliveries.entries()].filter(([, { notice_id }]) => notice_id === notice.id);
      const decisionFor = await decide(
        parts,
        notice,
        its.map(([, { user_id }]) => user_id),
        refreshed,
      );
      for (const [place, { user_id }] of its) {
        plans[place] = {
          key: deliveryKey(notice.key, user_id),
          unsure: notice.restored,
          decision: decisionFor(user_id),
        };
      }
    }
    return plans;
  };
}

async function decide(
  { db, kinds, clock }: PlannerParts,
  notice: Notice,
  userIds: string[],
  { accounts, ...source }: Refreshed,
): Promise<(userId: string) => Decision> {
  const stopped = standstill(notice, clock());
  if (stopped) {
    // Not held from here, which could come just after a resume and last for ever. `moveDeliveries` does it.
    await db.query('UPDATE notices SET moving = true WHERE id = $1 AND NOT moving', [notice.id]);
    return () => ({ action: stopped.final ? 'skip' : 'wait', reason: stopped.reason });
  }
  const kind = kindOf(kinds, notice);
  const active = userIds
    .flatMap((userId) => accounts.get(userId) ?? [])
    .filter(({ deactivated }) => kind.amends || !deactivated);
  const decisions = await kind.decide(notice, active, source);
  const byUser = new Map(active.map(({ user_id }, index) => [user_id, decisions[index]]));
  return (userId) => byUser.get(userId) ?? { action: 'skip', reason: DEACTIVATED };
}
