// A user's own ledger entries, as the account page shows them.
import { ENTRY_COLUMNS, type LedgerEntry } from '../../core/ledger/index.ts';
import type { PublishedDocument, PublishedVersion } from '../../core/policies/index.ts';
import type { Sql } from '../../db/database.ts';
import { groupBy } from '../../runtime/group.ts';
import { lastAccepted } from '../consent/state.ts';
import { nearestDocument } from '../page/languages.ts';
import type { User } from './user.ts';

export interface ShownEntry extends LedgerEntry {
  /** Whether it is an agreement that has not been withdrawn. */
  inForce: boolean;
  title: string;
  /** False if `happened_at` is only when Herald learnt of it. */
  dated: boolean;
  /** What was agreed to, if Herald holds that text. */
  document: PublishedDocument | undefined;
  /** Undefined if the ledger does not say which language was read. */
  language_name: string | undefined;
  /** The current document, if the agreement is to another version. */
  newer: PublishedDocument | undefined;
}

// Each has a text of its own. Any other method is shown as `import` or `source`.
const OWN_METHODS = ['account_page', 'consent_page', 'terms_api', 'admin', 'link_to_no_text'];
const IN_FORCE = 'id IN (SELECT id FROM agreements WHERE user_id = $1)';

/** Newest first. */
export function latestEntries(sql: Sql, user: User, limit: number): Promise<ShownEntry[]> {
  return select(sql, user, 'ORDER BY happened_at DESC, id DESC LIMIT $2', limit);
}

/** For each policy with an agreement in force, the one that counts. */
export async function currentAgreements(sql: Sql, user: User): Promise<ShownEntry[]> {
  const entries = await select(sql, user, `AND ${IN_FORCE} ORDER BY policy_id, happened_at, id`);
  return [...groupBy(entries, ({ policy_id }) => policy_id)].flatMap(([policyId, given]) => {
    const counting = lastAccepted(user.state, policyId)?.version;
    return given.findLast(({ version }) => version === counting) ?? [];
  });
}

/** Undefined unless the entry is this user's own. */
export async function findEntry(sql: Sql, user: User, id: string): Promise<ShownEntry | undefined> {
  return /^\d{1,15}$/.test(id) ? (await select(sql, user, 'AND id = $2', Number(id)))[0] : undefined;
}

async function select(sql: Sql, user: User, clauses: string, ...values: number[]): Promise<ShownEntry[]> {
  const entries = await sql.query<LedgerEntry & { inForce: boolean }>(
    `SELECT ${ENTRY_COLUMNS}, ${IN_FORCE} AS "inForce" FROM ledger WHERE user_id = $1 ${clauses}`,
    [user.userId, ...values],
  );
  return entries.map((entry) => shown(entry, user));
}

function shown(entry: LedgerEntry & { inForce: boolean }, { state, preferences }: User): ShownEntry {
  const { action, policy_id, version, happened_at, recorded_at, imported_by } = entry;
  const [agreedTo, newest] = [state.published.find(policy_id, version), state.published.find(policy_id)];
  const inTheirLanguage = agreedTo && preferences.documentOf(agreedTo);
  const current = newest && preferences.documentOf(newest);
  const named = entry.language !== null || entry.document_sha256 !== null;
  const text = named ? agreedTo && documentNamed(entry, agreedTo) : inTheirLanguage;
  const document = action === 'accept' ? text : undefined;
  const ownMethod = imported_by === null && OWN_METHODS.includes(entry.method);
  return {
    ...entry,
    method: ownMethod ? entry.method : imported_by === null ? 'source' : 'import',
    document,
    title: (document ?? inTheirLanguage ?? current)?.title ?? policy_id,
    dated: action === 'withdraw' || ownMethod || +happened_at !== +recorded_at,
    language_name: named ? document?.language_name : undefined,
    newer: agreedTo && agreedTo !== newest ? current : undefined,
  };
}

/** An imported entry may name a text that Herald never had, and no other may stand in for it. */
function documentNamed(entry: LedgerEntry, { documents }: PublishedVersion): PublishedDocument | undefined {
  const same = documents.filter(({ sha256 }) => sha256 === (entry.document_sha256 ?? sha256));
  return nearestDocument(entry.language, same) ?? (entry.document_sha256 === null ? undefined : same[0]);
}
