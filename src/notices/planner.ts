import { hash } from 'node:crypto';
import type { AccountMirror } from '../accounts/mirror.ts';
import type { Account } from '../accounts/source.ts';
import type { Sql } from '../db/database.ts';
import type { Decision, Plan, Planner } from '../delivery/plan.ts';
import { DEACTIVATED, kindOf, readNotices, type NoticeKinds } from './notice.ts';

/** Decides each delivery from the account as it is now, not as it was when the notice was queued. */
export function createPlanner(db: Sql, mirror: AccountMirror, kinds: NoticeKinds): Planner {
  return async (deliveries) => {
    const { accounts, ...source } = await mirror.refresh(deliveries.map(({ user_id }) => user_id));
    const plans: Plan[] = [];
    for (const notice of await readNotices(db, [...new Set(deliveries.map(({ notice_id }) => notice_id))])) {
      const its = [...deliveries.entries()].filter(([, { notice_id }]) => notice_id === notice.id);
      const active = its
        .map(([, { user_id }]) => accounts.get(user_id))
        .filter((account): account is Account => account?.deactivated === false);
      const decisions = await kindOf(kinds, notice).decide(notice, active, source);
      const byUser = new Map(active.map(({ user_id }, index) => [user_id, decisions[index]]));
      for (const [place, { user_id }] of its) {
        const decision: Decision = byUser.get(user_id) ?? { action: 'skip', reason: DEACTIVATED };
        plans[place] = { key: deliveryKey(notice.key, user_id), unsure: notice.restored, decision };
      }
    }
    return plans;
  };
}

// Not the delivery's id, which would differ if it were queued again after a restore.
function deliveryKey(noticeKey: string, userId: string): string {
  return hash('sha256', noticeKey + userId, 'hex').slice(0, 32);
}
