import type { Sql } from '../../db/database.ts';
import { groupBy } from '../../runtime/group.ts';
import type { PublishedDocument, PublishedVersion } from '../../core/policies/index.ts';
import { nearestLanguage } from '../../text/nearest-language.ts';
import { ENTRY_COLUMNS, type LedgerEntry } from '../../core/ledger/index.ts';
import { languagesOf } from '../page/languages.ts';
import { lastAccepted } from '../consent/standing.ts';
import type { Holder } from './holder.ts';
import type { AccountWording } from './wording/en.ts';

type Way = keyof AccountWording['ways'];

/** A ledger entry as its own user is told of it. */
export interface Deed extends Pick<LedgerEntry, 'id' | 'action' | 'policy_id' | 'version' | 'happened_at'> {
  title: string;
  way: Way;
  /** False if `happened_at` is only when Herald learnt of it. */
  dated: boolean;
  /** What was agreed to, if Herald holds that text. */
  document: PublishedDocument | undefined;
  /** Undefined if the ledger does not say which language was read. */
  language_name: string | undefined;
  /** The current document, if the agreement is to another version. */
  newer: PublishedDocument | undefined;
}

const OWN_WAYS: Way[] = ['account_page', 'consent_page', 'terms_api', 'admin', 'link_to_no_text'];
const STANDS = 'id IN (SELECT id FROM agreements WHERE user_id = $1)';

/** Newest first. */
export async function latestDeeds(sql: Sql, holder: Holder, limit: number): Promise<Deed[]> {
  const entries = await sql.query<LedgerEntry>(
    `SELECT ${ENTRY_COLUMNS} FROM ledger WHERE user_id = $1 ORDER BY happened_at DESC, id DESC LIMIT $2`,
    [holder.userId, limit],
  );
  return entries.map((entry) => deedOf(entry, holder));
}

/** For each policy with an agreement that stands, the one that counts. */
export async function standingDeeds(sql: Sql, holder: Holder): Promise<Deed[]> {
  const entries = await sql.query<LedgerEntry>(
    `SELECT ${ENTRY_COLUMNS} FROM ledger WHERE user_id = $1 AND ${STANDS} ORDER BY policy_id, happened_at, id`,
    [holder.userId],
  );
  return [...groupBy(entries, ({ policy_id }) => policy_id)].flatMap(([policyId, given]) => {
    const counting = lastAccepted(holder.standing, policyId)?.version;
    const entry = given.findLast(({ version }) => version === counting);
    return entry ? deedOf(entry, holder) : [];
  });
}

/** Undefined unless the entry is this user's own. */
export async function findDeed(
  sql: Sql,
  holder: Holder,
  id: string,
): Promise<{ deed: Deed; stands: boolean } | undefined> {
  if (!/^\d{1,15}$/.test(id)) return undefined;
  const [entry] = await sql.query<LedgerEntry & { stands: boolean }>(
    `SELECT ${ENTRY_COLUMNS}, ${STANDS} AS stands FROM ledger WHERE user_id = $1 AND id = $2`,
    [holder.userId, Number(id)],
  );
  return entry && { deed: deedOf(entry, holder), stands: entry.stands };
}

function deedOf(entry: LedgerEntry, { standing: { published }, preferences }: Holder): Deed {
  const { id, action, policy_id, version, happened_at, recorded_at } = entry;
  const [agreedTo, newest] = [published.find(policy_id, version), published.find(policy_id)];
  const inTheirLanguage = agreedTo && preferences.documentOf(agreedTo);
  const current = newest && preferences.documentOf(newest);
  const named = entry.language !== null || entry.document_sha256 !== null;
  const text = named ? agreedTo && documentNamed(entry, agreedTo) : inTheirLanguage;
  const document = action === 'accept' ? text : undefined;
  const way = wayOf(entry);
  return {
    ...{ id, action, policy_id, version, happened_at, way, document },
    title: (document ?? inTheirLanguage ?? current)?.title ?? policy_id,
    dated: action === 'withdraw' || OWN_WAYS.includes(way) || +happened_at !== +recorded_at,
    language_name: named ? document?.language_name : undefined,
    newer: agreedTo && agreedTo !== newest ? current : undefined,
  };
}

/** An imported entry may name a text that Herald never had, and no other may stand in for it. */
function documentNamed(entry: LedgerEntry, { documents }: PublishedVersion): PublishedDocument | undefined {
  const same = documents.filter(({ sha256 }) => sha256 === (entry.document_sha256 ?? sha256));
  const language = nearestLanguage(entry.language, languagesOf(same));
  const inLanguage = same.find((document) => document.language === language);
  return inLanguage ?? (entry.document_sha256 === null ? undefined : same[0]);
}

function wayOf({ method, imported_by }: LedgerEntry): Way {
  return imported_by === null ? (OWN_WAYS.find((way) => way === method) ?? 'source') : 'import';
}
