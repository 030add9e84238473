// Some clients show nothing when a message is refused for consent. So someone who is refused is told in their notice room.
import type { Sql } from '../../db/database.ts';
import { DAY_MS, later } from '../../runtime/clock.ts';
import { messageOf } from '../../runtime/errors.ts';
import { idsOf } from '../accounts/index.ts';
import { PRIORITY, type Decision } from '../delivery/index.ts';
import { dailyNotice, queue, sendTo, type NoticeKind } from '../notices/index.ts';
import { noteSignIn } from './arrival.ts';
import { readSituations } from './asking/decide.ts';
import { versionsWithoutNotice } from './asking/rules.ts';
import { blockedBy, isBlocking } from './behind.ts';
import type { ConsentParts } from './parts.ts';

/** A consent notice or a reminder that is this fresh says enough. */
const JUST_ASKED_MS = 60_000;

// Conditions on the delivery `d` of the notice `n`.
const ASKS = `n.kind IN ('consent', 'reminder')`;
const TOLD_TODAY = `n.kind = 'blocked' AND d.state IN ('sent', 'failed') AND d.finished_at > $2`;
const JUST_ASKED = `${ASKS} AND d.state = 'sent' AND d.finished_at > $3`;
const ABOUT_TO_TELL = `n.kind = 'blocked' AND d.state IN ('queued', 'sending', 'waiting')`;
const ABOUT_TO_ASK = `${ASKS} AND n.state = 'active' AND d.state IN ('queued', 'waiting', 'held')`;

/** Those of these users who have been told recently enough, or who have a delivery that meets `onItsWay`. */
async function whoKnows(sql: Sql, userIds: string[], now: Date, onItsWay: string): Promise<string[]> {
  const query = `SELECT d.user_id FROM deliveries d JOIN notices n ON n.id = d.notice_id
    WHERE d.user_id = ANY ($1) AND (${TOLD_TODAY} OR ${JUST_ASKED} OR ${onItsWay})`;
  return idsOf(await sql.query(query, [userIds, later(now, -DAY_MS), later(now, -JUST_ASKED_MS)]));
}

/** Whether a refusal would now lead to a notice. The module reports only those. */
export async function isDueTelling(
  { db, clock, config }: ConsentParts<'db' | 'clock' | 'config'>,
  userId: string,
): Promise<boolean> {
  if (!config.synapse_module?.blocked_notice.enabled) return false;
  return (await whoKnows(db, [userId], clock(), ABOUT_TO_TELL)).length === 0;
}

/** For a user whom the module has just refused. */
export async function tellBlocked(parts: ConsentParts, userId: string): Promise<void> {
  const { db, clock, kinds } = parts;
  const [required] = await blockedBy(db, userId, clock());
  if (!required || !(await isDueTelling(parts, userId))) return;
  // A version has only just been published, and its consent notice is a moment away.
  if ((await versionsWithoutNotice(db)).length > 0) return;
  // If their consent notice has yet to go, this brings it forward, and it goes in place of this one.
  await noteSignIn(parts, userId);
  const notice = await dailyNotice(db, { kind: 'blocked', ...required }, clock());
  await queue(db, notice, kinds, [userId], PRIORITY.urgent);
  parts.wake();
}

/** A user's deliveries are decided one at a time, so the limit of one a day holds here whatever was queued. */
export function blockedKind(
  parts: ConsentParts<'db' | 'clock' | 'config' | 'links' | 'consentContent'>,
): NoticeKind {
  const { db, clock, config, links, consentContent } = parts;
  return {
    audience: 'true',
    passingReasons: ['not_blocked', 'told_recently', 'notices_off'],
    async decide(_notice, accounts) {
      const situations = await readSituations(parts, idsOf(accounts));
      const knowing = await whoKnows(db, idsOf(accounts), clock(), ABOUT_TO_ASK);
      return accounts.map((account): Decision => {
        const { outstanding = [], subjects = [] } = situations.get(account.user_id) ?? {};
        const blocking = subjects.filter((_subject, index) => isBlocking(outstanding[index]!, clock()));
        if (!config.synapse_module?.blocked_notice.enabled) return { action: 'skip', reason: 'notices_off' };
        if (blocking.length === 0) return { action: 'skip', reason: 'not_blocked' };
        if (knowing.includes(account.user_id)) return { action: 'skip', reason: 'told_recently' };
        try {
          return sendTo(account, consentContent.blocked(account, blocking, links.linkFor(account.user_id)));
        } catch (error) {
          return { action: 'fail', reason: 'render_failed', detail: messageOf(error) };
        }
      });
    },
  };
}
