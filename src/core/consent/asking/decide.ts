// Whether a consent notice, reminder or thanks should still go out, at the moment when it is about to.
import type { Sql } from '../../../db/database.ts';
import { awaitsImport, type Account, type Refreshed } from '../../accounts/index.ts';
import type { Decision, ReasonCode } from '../../delivery/index.ts';
import type { Notice } from '../../notices/index.ts';
import { CONFIG_POLICY_ID } from '../../policies/index.ts';
import { deadlineToShow, isDormant, whoIsBehind, type Outstanding } from '../behind.ts';
import type { ConsentParts } from '../parts.ts';
import type { Subject } from './content.ts';

const SIGN_UP_MS = 5000;

/** What is known of an account that may be asked. */
export interface Situation {
  outstanding: Outstanding[];
  /** The versions that a message to them names. */
  subjects: Subject[];
  /** From their consent request, and null if they were never asked. */
  asked_by: number | null;
  asked_at: Date | null;
  reminders: number | null;
  open: boolean | null;
  /** The policies that they have withdrawn from since they were asked. */
  withdrawn_since: string[];
  left_room: boolean;
  dormant: boolean;
  /** An import that is being written has rows about them, which may change all of this. */
  importing: boolean;
}

interface Case {
  notice: Notice;
  account: Account;
  situation: Situation;
  source: Omit<Refreshed, 'accounts'>;
}

/** Returns nothing if the message should go out now. */
export function whyNotSend(parts: ConsentParts<'config' | 'clock'>, about: Case): Decision | undefined {
  const { notice, account, situation, source } = about;
  if (situation.importing) return { action: 'wait', reason: 'importing' };
  const reason = WHY_SKIP[notice.kind]?.(about);
  if (reason) return { action: 'skip', reason };
  // They may have agreed in the source since it was last read.
  if (source.problem) return { action: 'wait', reason: 'source_unreadable', detail: source.problem };
  if (isSigningUp(parts, account)) return { action: 'wait', reason: 'signing_up' };
  if (source.unlisted.has(account.user_id)) return { action: 'hold', reason: 'unlisted' };
  if (notice.kind === 'consent' && situation.dormant) return { action: 'hold', reason: 'dormant' };
}

const WHY_SKIP: Record<string, (about: Case) => ReasonCode | undefined> = {
  consent({ notice, account, situation: { outstanding, asked_by, asked_at, withdrawn_since } }) {
    const required = outstanding.find(({ policy_id }) => policy_id === notice.policy_id);
    if (!required) return 'accepted';
    if (required.version !== notice.version) return 'superseded';
    // The link leads to everything outstanding, so any notice sent since this version was published has asked for it.
    // This same notice is queued again only if its room turned out to be blocked, so it does not count.
    const asked = asked_at && asked_at >= required.published_at && asked_by !== notice.id;
    if (asked && !withdrawn_since.includes(required.policy_id)) return 'already_asked';
    const bySynapse = notice.policy_id === CONFIG_POLICY_ID && account.told_version === notice.version;
    if (bySynapse && outstanding.length === 1) return 'synapse_asked';
  },
  reminder({ notice, situation: { outstanding, asked_at, reminders } }) {
    if (outstanding.length === 0) return 'accepted';
    // After an outage two may be queued, or a new version's notice may be on its way. One message is enough.
    const newVersion = outstanding.some(({ published_at }) => !asked_at || published_at > asked_at);
    if (newVersion || reminders !== notice.round) return 'superseded';
  },
  link_again({ situation: { outstanding, asked_at } }) {
    if (outstanding.length === 0) return 'accepted';
    // A new version's notice is on its way, and brings a link.
    if (outstanding.some(({ published_at }) => !asked_at || published_at > asked_at)) return 'superseded';
  },
  // Thanks are not worth an invite, and would be stale by the time someone could read them again.
  thanks({ account, situation }) {
    if (situation.left_room) return 'left_room';
    if (account.ignores_notices) return 'ignored';
  },
};

// Synapse makes the account first, and stores an agreement from its sign-up form a moment later.
function isSigningUp({ config, clock }: ConsentParts<'config' | 'clock'>, { created_at }: Account): boolean {
  const { require_at_registration, relay_to_synapse } = config.user_consent ?? {};
  if (!created_at || !(require_at_registration || relay_to_synapse)) return false;
  return Math.abs(clock().getTime() - created_at.getTime()) < SIGN_UP_MS;
}

/** Exempt and deactivated accounts are left out. Thanks name their notice's version, and all else what is outstanding. */
export async function readSituations(
  { db, clock }: ConsentParts<'db' | 'clock'>,
  userIds: string[],
  notice?: Notice,
): Promise<Map<string, Situation>> {
  const rows = await db.query<Omit<Situation, 'outstanding' | 'subjects'> & { user_id: string }>(
    `SELECT a.user_id, k.notice_id AS asked_by, k.asked_at, k.reminders, k.open, ${isDormant('$2')} AS dormant,
       coalesce(r.membership IN ('leave', 'none'), false) AS left_room, ${awaitsImport('a.user_id')} AS importing,
       ARRAY(SELECT policy_id FROM ledger
             WHERE user_id = a.user_id AND action = 'withdraw' AND recorded_at > k.asked_at) AS withdrawn_since
     FROM askable_accounts a LEFT JOIN asks k USING (user_id)
       LEFT JOIN rooms r ON r.user_id = a.user_id AND NOT r.retired
     WHERE a.user_id = ANY ($1)`,
    [userIds, clock()],
  );
  const behind = await whoIsBehind(db, userIds);
  const titles = await translatedTitles(db);
  const thanked = notice?.kind === 'thanks' ? await subjectOf(db, notice) : undefined;
  return new Map(
    rows.map((row) => {
      const outstanding = behind.get(row.user_id) ?? [];
      const subjects =
        thanked ??
        outstanding.map((each) => ({
          ...each,
          shown: deadlineToShow(each, clock()),
          titles: titles.get(each.policy_id) ?? {},
        }));
      return [row.user_id, { ...row, outstanding, subjects }];
    }),
  );
}

async function translatedTitles(sql: Sql): Promise<Map<string, Subject['titles']>> {
  const rows = await sql.query<Pick<Subject, 'titles'> & { policy_id: string }>(
    `SELECT policy_id, json_object_agg(language, title) AS titles
     FROM requirements JOIN documents USING (policy_id, version)
     WHERE language <> default_language GROUP BY policy_id`,
  );
  return new Map(rows.map(({ policy_id, titles }) => [policy_id, titles]));
}

function subjectOf(sql: Sql, { policy_id, version }: Notice): Promise<Subject[]> {
  return sql.query(
    `SELECT name, version, '{}'::json AS titles FROM policy_versions WHERE policy_id = $1 AND version = $2`,
    [policy_id, version],
  );
}
