import { entriesOf, type LedgerEntry } from '../../../core/ledger/index.ts';
import type { Sql } from '../../../db/database.ts';
import { REASON_COLUMNS, withReason, type State, type StoredReason } from '../../../core/delivery/index.ts';
import { pageOf, type Page } from '../../../db/paging.ts';
import { documentPath } from '../../../core/policies/index.ts';
import { TITLE_COLUMNS, titleOf, type Titled } from '../notices/title.ts';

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

export interface HistoryLine extends LedgerEntry {
  name: string;
  how: string;
  /** Relative to `public_baseurl`. Undefined if Herald does not hold the text. */
  path: string | undefined;
}

type NoticeLine = { id: number; state: State; finished_at: Date | null; read: boolean };

/** Every agreement and withdrawal, the latest first. */
export async function historyOf(sql: Sql, userId: string): Promise<HistoryLine[]> {
  // The exact text if the entry has its hash, and otherwise the version in the nearest language.
  const documents = await sql.query<{ id: number; name: string; language: string | null }>(
    `SELECT g.id, v.name, (
       SELECT language FROM documents d
       WHERE (d.policy_id, d.version) = (g.policy_id, g.version) AND d.sha256 = coalesce(g.document_sha256, d.sha256)
       ORDER BY d.language IS NOT DISTINCT FROM g.language DESC, d.language = v.default_language DESC LIMIT 1)
     FROM ledger g JOIN policy_versions v USING (policy_id, version)
     WHERE g.user_id = $1 AND v.published_at IS NOT NULL`,
    [userId],
  );
  const byEntry = new Map(documents.map((document) => [document.id, document]));
  return (await entriesOf(sql, userId))
    .sort((one, other) => +other.happened_at - +one.happened_at || other.id - one.id)
    .map((entry) => {
      const { name = entry.policy_id, language } = byEntry.get(entry.id) ?? {};
      const path = language ? documentPath(entry.policy_id, entry.version, language) : undefined;
      return { ...entry, name, path, how: METHODS.get(entry.method) ?? entry.method };
    });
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
