import { idsOf } from '../../../core/accounts/index.ts';
import { deadlineToShow, REACH_NAMES, readReach, whoIsBehind } from '../../../core/consent/index.ts';
import type { ListedAccount, Reach } from '../../../core/consent/index.ts';
import type { AuditParts } from '../../../http/auditing.ts';
import type { LedgerEntry } from '../../../core/ledger/index.ts';
import type { Sql } from '../../../db/database.ts';
import { REASON_COLUMNS, withReason, type State, type StoredReason } from '../../../core/delivery/index.ts';
import { pageOf, type Page } from '../../../db/paging.ts';
import { documentPath } from '../../../core/policies/index.ts';
import { TITLE_COLUMNS, titleOf, type Titled } from '../notices/labels.ts';

const NOTICES_PER_PAGE = 25;

const METHODS = new Map([
  ['consent_page', 'On the consent page'],
  ['account_page', 'On their account page'],
  ['terms_api', 'In their Matrix app'],
  ['admin', 'Recorded for them'],
  ['import', 'Imported from a file'],
  ['synapse_database', 'On the homeserver'],
  ['synapse_admin_api', 'On the homeserver'],
  ['sql', 'Found in the account source'],
]);

type NoticeLine = { id: number; state: State; finished_at: Date | null; read: boolean };

/** Gives each account the versions on which it is behind, and how far Herald has got with each. */
export async function withOutstanding(
  { db, clock }: AuditParts,
  accounts: ListedAccount[],
): Promise<object[]> {
  const behind = await whoIsBehind(db, idsOf(accounts));
  const byPolicy = new Map<string, Map<string, Reach>>();
  for (const required of [...behind.values()].flat())
    if (!byPolicy.has(required.policy_id))
      byPolicy.set(required.policy_id, await readReach(db, required, [...behind.keys()]));
  return accounts.map((account) => ({
    ...account,
    outstanding: (behind.get(account.user_id) ?? []).map((each) => {
      const reach = byPolicy.get(each.policy_id)?.get(account.user_id);
      return {
        ...each,
        ...deadlineToShow(each, clock()),
        ...reach,
        group_name: reach && REACH_NAMES[reach.group],
      };
    }),
  }));
}

/** Every agreement and withdrawal, the latest first. `path` leads to the text, if Herald holds it. */
export async function historyOf(sql: Sql, userId: string): Promise<object[]> {
  // The exact text if the entry has its hash, and otherwise the version in the nearest language.
  const entries = await sql.query<LedgerEntry & { name: string; held_in: string | null }>(
    `SELECT g.*, coalesce(v.name, g.policy_id) AS name, (
       SELECT language FROM documents d
       WHERE (d.policy_id, d.version) = (v.policy_id, v.version) AND d.sha256 = coalesce(g.document_sha256, d.sha256)
       ORDER BY d.language IS NOT DISTINCT FROM g.language DESC, d.language = v.default_language DESC LIMIT 1) AS held_in
     FROM ledger g LEFT JOIN policy_versions v
       ON (v.policy_id, v.version) = (g.policy_id, g.version) AND v.published_at IS NOT NULL
     WHERE g.user_id = $1 ORDER BY g.happened_at DESC, g.id DESC`,
    [userId],
  );
  return entries.map((entry) => ({
    ...entry,
    path: entry.held_in && documentPath(entry.policy_id, entry.version, entry.held_in),
    how: METHODS.get(entry.method) ?? entry.method,
  }));
}

/** The newest first, from before the notice `from`. */
export async function noticesOf(sql: Sql, userId: string, from?: number): Promise<Page<NoticeLine, number>> {
  const rows = await sql.query<Titled & StoredReason & NoticeLine>(
    `SELECT ${TITLE_COLUMNS}, d.state, ${REASON_COLUMNS}, d.finished_at,
       d.state = 'sent' AND coalesce(r.read_up_to >= d.finished_at, false) AS read
     FROM deliveries d JOIN notices n ON n.id = d.notice_id LEFT JOIN rooms r ON r.room_id = d.room_id
     WHERE d.user_id = $1 AND d.notice_id < $2 ORDER BY d.notice_id DESC LIMIT $3`,
    [userId, from ?? Number.MAX_SAFE_INTEGER, NOTICES_PER_PAGE + 1],
  );
  const lines = rows.map((row) => ({ ...withReason(row), title: titleOf(row) }));
  return pageOf(lines, NOTICES_PER_PAGE, ({ id }) => id);
}
