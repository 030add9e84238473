// From "behind" to "delivered": how an account comes to be asked for consent, in the order in which it happens.
import type { Database, Sql } from '../../db/database.ts';
import { messageOf } from '../../runtime/errors.ts';
import { idsOf, lockAudiences } from '../accounts/index.ts';
import { hasReason, type Decision } from '../delivery/index.ts';
import { advanceNotices, openVersionNotice, queueNextSlice, sendTo } from '../notices/index.ts';
import type { NoticeKind } from '../notices/index.ts';
import type { Compose } from './asking/content.ts';
import { readSituations, whyNotSend } from './asking/decide.ts';
import { queueReminders, queueThanks, remindersDue } from './asking/follow-up.ts';
import { versionsWithoutNotice } from './asking/rules.ts';
import { isBehindOn } from './behind.ts';
import type { ConsentParts } from './parts.ts';

type QueueingParts = ConsentParts<'db' | 'config' | 'kinds' | 'clock'>;
type SendingParts = ConsentParts<'db' | 'config' | 'links' | 'consentContent' | 'clock'>;

// 1. Open the notice. Each required version has one, which stands until a newer version replaces it.
async function openNotices(db: Database, now: Date): Promise<void> {
  if ((await versionsWithoutNotice(db)).length === 0) return;
  await db.transaction(async (sql) => {
    await lockAudiences(sql);
    for (const version of await versionsWithoutNotice(sql))
      await openVersionNotice(sql, { kind: 'consent', ...version }, now);
  });
}

// 2. Find who is behind. This condition on the account `a` is the audience of the notice `n`.
const AUDIENCE = `(SELECT send_notices FROM consent_rules)
  AND ${isBehindOn('(b.policy_id, b.version) = (n.policy_id, n.version)')}`;

// 3. Queue one delivery for each account in the audience, a slice in each round. Returns whether there was work.
// An account that appears or changes later is checked against the audience at that moment (app/reactions.ts).
export async function queueNotices({ db, kinds, clock }: QueueingParts): Promise<boolean> {
  await openNotices(db, clock());
  const advanced = await advanceNotices(db, clock());
  return (await queueNextSlice(db, kinds)) || advanced;
}

// 4. Decide just before sending. A delivery may have waited for hours, so when the dispatcher claims it, the account
// is read from the source again and `decide` is called.
export function consentKinds(
  parts: SendingParts,
): Record<'consent' | 'reminder' | 'thanks' | 'link_again', NoticeKind> {
  const decideOn =
    (compose: Compose | undefined): NoticeKind['decide'] =>
    async (notice, accounts, source) => {
      const situations = await readSituations(parts, idsOf(accounts), notice);
      return accounts.map((account): Decision => {
        const situation = situations.get(account.user_id);
        if (!situation) return { action: 'skip', reason: 'exempt' };
        if (!compose) return { action: 'skip', reason: 'notices_off' };
        const notNow = whyNotSend(parts, { notice, account, situation, source });
        if (notNow) return notNow;
        try {
          // 5. Word it, in the account's language and with its personal link.
          const content = compose(account, situation.subjects, parts.links.linkFor(account.user_id));
          // 6. Hand it to delivery, which finds or makes the notice room, and sends it once. If that is refused, or
          // the user could not read it, delivery holds it and keeps trying, from step 4 (delivery/try-again.ts).
          return sendTo(account, content);
        } catch (error) {
          return { action: 'fail', reason: 'render_failed', detail: messageOf(error) };
        }
      });
    };
  const { notice, reminder, thanks } = parts.consentContent;
  return {
    consent: {
      audience: AUDIENCE,
      passingReasons: ['accepted', 'exempt', 'notices_off', 'deactivated'],
      neverFails: true,
      decide: decideOn(notice),
    },
    // These two are queued for named accounts, in step 8.
    reminder: { audience: 'true', passingReasons: [], decide: decideOn(reminder) },
    thanks: { audience: 'true', passingReasons: [], decide: decideOn(thanks) },
    // The notice once more, for someone who can see no link any longer (asking/lost-links.ts).
    link_again: { audience: 'true', passingReasons: [], neverFails: true, decide: decideOn(notice) },
  };
}

// 7. Record it as a consent request, in the transaction in which the dispatcher records these deliveries.
export async function recordRequests(sql: Sql, deliveryIds: number[]): Promise<void> {
  await sql.query(
    `INSERT INTO asks (user_id, notice_id, asked_at, reminded_at)
     SELECT user_id, notice_id, at, at
     FROM deliveries d JOIN notices n ON n.id = d.notice_id, greatest(d.finished_at, n.created_at) at
     WHERE d.id = ANY ($1) AND n.kind = 'consent' AND (d.state = 'sent' OR ${hasReason('synapse_asked')})
     ON CONFLICT (user_id) DO UPDATE SET notice_id = excluded.notice_id, asked_at = excluded.asked_at,
       reminded_at = excluded.reminded_at, open = true, reminders = 0, email = 'unsent'
     WHERE asks.asked_at < excluded.asked_at`,
    [deliveryIds],
  );
}

// 8. Follow up: thank those who have agreed, and remind the others. Both messages go through steps 4 to 6.
// Those who still do not react are sent an email, by the tasks in email/. Returns whether there was work.
export async function followUp(parts: QueueingParts): Promise<boolean> {
  let requests = await queueThanks(parts);
  for (const [index, due] of remindersDue(parts).entries())
    requests += await queueReminders(parts, index + 1, due);
  return requests > 0;
}
