import type { Sql } from '../../db/database.ts';
import type { Clock } from '../../runtime/clock.ts';
import { groupBy } from '../../runtime/group.ts';
import { idsOf, type AccountMirror, type Refreshed } from '../accounts/index.ts';
import type { Decision, Plan, Planner } from '../delivery/index.ts';
import { deliveryKey, kindOf, readNotices, whyStopped, type Notice, type NoticeKinds } from './notice.ts';

export interface PlannerParts {
  db: Sql;
  mirror: AccountMirror;
  kinds: NoticeKinds;
  clock: Clock;
}

/** Decides each delivery from the notice and the account as they are now, not as they were when it was queued. */
export function createPlanner(parts: PlannerParts): Planner {
  return async (deliveries) => {
    const refreshed = await parts.mirror.refresh(idsOf(deliveries));
    const byNotice = groupBy(deliveries, ({ notice_id }) => notice_id);
    const plans = new Map<number, Plan>();
    for (const notice of await readNotices(parts.db, [...byNotice.keys()])) {
      const { key, restored } = notice;
      const { neverFails } = kindOf(parts.kinds, notice);
      const group = byNotice.get(notice.id)!;
      const decisionFor = await decide(parts, notice, idsOf(group), refreshed);
      for (const { id, user_id } of group)
        plans.set(id, {
          key: deliveryKey(key, user_id),
          restored,
          neverFails,
          decision: decisionFor(user_id),
        });
    }
    return deliveries.map(({ id }) => plans.get(id)!);
  };
}

async function decide(
  { db, kinds, clock }: PlannerParts,
  notice: Notice,
  userIds: string[],
  { accounts, ...source }: Refreshed,
): Promise<(userId: string) => Decision> {
  const stopped = whyStopped(notice, clock());
  if (stopped) {
    // A hold from here could be recorded just after a resume, and last for ever. `moveDeliveries` holds them.
    await db.query('UPDATE notices SET moving = true WHERE id = $1 AND NOT moving', [notice.id]);
    return () => ({ action: stopped.final ? 'skip' : 'wait', reason: stopped.reason });
  }
  // An amendment changes what was already sent, so it applies to deactivated accounts too.
  const recipients = userIds
    .flatMap((userId) => accounts.get(userId) ?? [])
    .filter(({ deactivated }) => !deactivated || notice.parent_id !== null);
  const decisions = await kindOf(kinds, notice).decide(notice, recipients, source);
  const byUser = new Map(recipients.map(({ user_id }, index) => [user_id, decisions[index]]));
  return (userId) => byUser.get(userId) ?? { action: 'skip', reason: 'deactivated' };
}
