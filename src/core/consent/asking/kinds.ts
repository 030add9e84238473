import type { Account, AccountSource } from '../../accounts/index.ts';
import { later, type Clock } from '../../../runtime/clock.ts';
import type { Config } from '../../../config/load.ts';
import type { Sql } from '../../../db/database.ts';
import type { Decision } from '../../delivery/index.ts';
import { messageOf } from '../../../runtime/errors.ts';
import { DEACTIVATED, sendTo, type Notice, type NoticeKind } from '../../notices/index.ts';
import { CONFIG_POLICY_ID } from '../../policies/index.ts';
import type { ConsentLinks } from '../links.ts';
import type { Compose, ConsentContent } from './content.ts';
import { REASONS } from './reasons.ts';
import { situationsOf, type Situation } from './situation.ts';

export interface AskingParts {
  db: Sql;
  config: Pick<Config, 'user_consent'>;
  source: Pick<AccountSource, 'lists'>;
  links: ConsentLinks;
  consentContent: ConsentContent;
  clock: Clock;
}

const SIGN_UP_MS = 5000;

type WhyNot = (notice: Notice, account: Account, situation: Situation) => string | undefined;

const IS_BEHIND_ON_THIS_VERSION = `(SELECT send_notices FROM consent_rules)
  AND EXISTS (SELECT FROM askable_accounts k WHERE k.user_id = a.user_id OFFSET 0)
  AND EXISTS (SELECT FROM outstanding o
              WHERE (o.user_id, o.policy_id, o.version) = (a.user_id, n.policy_id, n.version) OFFSET 0)`;

/** The three messages about consent. Reminders and thanks are queued for named users, by `following-up.ts`. */
export function consentKinds(parts: AskingParts): Record<'consent' | 'reminder' | 'thanks', NoticeKind> {
  const { notice, reminder, thanks } = parts.consentContent;
  const named = { audience: 'true', passingReasons: [] };
  return {
    consent: {
      audience: IS_BEHIND_ON_THIS_VERSION,
      passingReasons: [REASONS.accepted, REASONS.exempt, REASONS.off, DEACTIVATED],
      decide: decider(parts, notice, whyNotAsk),
    },
    reminder: { ...named, decide: decider(parts, reminder, whyNotRemind) },
    // Thanks are not worth an invite.
    thanks: {
      ...named,
      decide: decider(parts, thanks, (_n, _a, { left_room }) => (left_room ? REASONS.left : undefined)),
    },
  };
}

const whyNotAsk: WhyNot = (notice, account, { outstanding, asked_by, asked_at, withdrawn_since }) => {
  const required = outstanding.find(({ policy_id }) => policy_id === notice.policy_id);
  if (!required) return REASONS.accepted;
  if (required.version !== notice.version) return REASONS.superseded;
  // A notice leads to everything outstanding, so one sent since this version was published has asked for it.
  // This very notice is queued again only if its room turned out to be blocked.
  const covered = asked_at && asked_at >= required.published_at && asked_by !== notice.id;
  if (covered && !withdrawn_since.includes(required.policy_id)) return REASONS.covered;
  const told = notice.policy_id === CONFIG_POLICY_ID && account.told_version === notice.version;
  return told && outstanding.length === 1 ? REASONS.told : undefined;
};

const whyNotRemind: WhyNot = (notice, _account, { outstanding, asked_at, reminders }) => {
  if (outstanding.length === 0) return REASONS.accepted;
  // After an outage two may be queued, or a new version's notice be on its way. One message is enough.
  const unasked = outstanding.some(({ published_at }) => !asked_at || published_at > asked_at);
  return unasked || reminders !== notice.round ? REASONS.superseded : undefined;
};

function decider(parts: AskingParts, compose: Compose | undefined, whyNot: WhyNot): NoticeKind['decide'] {
  return async (notice, accounts, { problem, unlisted }) => {
    const userIds = accounts.map(({ user_id }) => user_id);
    const situations = await situationsOf(parts.db, userIds);
    const isDormant = notice.kind === 'consent' ? await dormancy(parts) : undefined;
    const thanked = notice.kind === 'thanks' ? await subjectOf(parts.db, notice) : undefined;
    return accounts.map((account): Decision => {
      const situation = situations.get(account.user_id);
      if (!situation) return { action: 'skip', reason: REASONS.exempt };
      if (situation.importing) return { action: 'wait', reason: REASONS.importing };
      const reason = whyNot(notice, account, situation);
      if (reason || !compose) return { action: 'skip', reason: reason ?? REASONS.off };
      // They may have agreed in the source since it was last read.
      if (problem) return { action: 'wait', reason: problem };
      if (isSigningUp(parts, account)) return { action: 'wait', reason: REASONS.signingUp };
      if (unlisted.has(account.user_id)) return { action: 'hold', reason: REASONS.unlisted };
      if (isDormant?.(account)) return { action: 'hold', reason: REASONS.dormant };
      try {
        return sendTo(
          account,
          compose(account, thanked ?? situation.outstanding, parts.links.linkFor(account.user_id)),
        );
      } catch (error) {
        return { action: 'fail', reason: `the notice could not be rendered: ${messageOf(error)}` };
      }
    });
  };
}

// Synapse makes the account first, and stores an agreement from its sign-up form a moment later.
function isSigningUp({ config, clock }: AskingParts, { created_at }: Account): boolean {
  const { require_at_registration, relay_to_synapse } = config.user_consent ?? {};
  if (!created_at || !(require_at_registration || relay_to_synapse)) return false;
  return Math.abs(clock().getTime() - created_at.getTime()) < SIGN_UP_MS;
}

function subjectOf(sql: Sql, { policy_id, version }: Notice): Promise<Situation['outstanding']> {
  return sql.query(
    `SELECT name, version, '{}'::json AS titles FROM policy_versions WHERE policy_id = $1 AND version = $2`,
    [policy_id, version],
  );
}

async function dormancy({
  db,
  config,
  source,
  clock,
}: AskingParts): Promise<((account: Account) => boolean) | undefined> {
  const after = config.user_consent?.defer_dormant_after;
  // Without a sweep, nobody's return would be seen.
  if (after === undefined || !source.lists) return undefined;
  // A source that reports no activity at all would otherwise keep every old account waiting for ever.
  const [latest] = await db.query<Pick<Account, 'last_seen_at'>>(
    'SELECT last_seen_at FROM accounts ORDER BY last_seen_at DESC NULLS LAST LIMIT 1',
  );
  if (!latest?.last_seen_at) return undefined;
  const since = later(clock(), -after);
  return ({ last_seen_at, created_at }) => (last_seen_at ?? created_at ?? since) < since;
}
