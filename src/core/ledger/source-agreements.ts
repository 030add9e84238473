import type { Sql } from '../../db/database.ts';
import { idsOf, type SourceAccount } from '../accounts/index.ts';
import { CONFIG_POLICY_ID } from '../policies/index.ts';
import type { Ledger, LedgerEntry, NewEntry } from './ledger.ts';
import { readLink, readPublications } from './sign-up-links.ts';

// Synapse stores whatever version a user posts, of any length and with any control character.
export const STORABLE_VERSION = /^\P{Cc}{1,255}$/u;

/** The methods of entries that were read from an account source. */
export const SOURCE_METHODS = ['synapse_database', 'synapse_admin_api', 'sql', 'manual'];

interface Found extends Pick<LedgerEntry, 'user_id' | 'policy_id' | 'version'> {
  happened_at: Date | null;
}

/** Copies the agreements that an account source holds into the ledger. `method` is the source's name. */
export async function addFromSource(
  sql: Sql,
  ledger: Ledger,
  accounts: SourceAccount[],
  method: string,
  now: Date,
): Promise<void> {
  const agreements = accounts.flatMap(({ user_id, agreements }) =>
    agreements
      .filter(({ version }) => STORABLE_VERSION.test(version))
      .map((found) => entryFor({ ...found, user_id, policy_id: found.policy_id ?? CONFIG_POLICY_ID })),
  );
  const linked = await entriesForLinks(sql, accounts, method);
  await ledger.add(sql, { kind: 'source', method, now }, agreements, ...linked);
}

function entryFor({ user_id, policy_id, version, happened_at }: Found): NewEntry {
  return { user_id, policy_id, action: 'accept', version, first: happened_at?.getTime() };
}

/** Returns withdrawals for the links that showed no text, and then agreements for those that did. */
async function entriesForLinks(sql: Sql, accounts: SourceAccount[], method: string): Promise<NewEntry[][]> {
  const links = accounts.flatMap(({ user_id, links = [] }) => links.map((link) => ({ ...link, user_id })));
  if (links.length === 0) return [];
  const publications = await readPublications(sql);
  const read = links.map((link) => ({ ...link, ...readLink(link, publications) }));
  const agreements = read.flatMap((link) => ('fault' in link ? [] : entryFor(link)));
  // Another site's link may be Herald's own under a former public_baseurl, so its agreement is kept.
  const dead = read.filter((link) => 'fault' in link && link.fault !== 'another site');
  if (dead.length === 0) return [agreements];

  // Herald's first release took such links for agreements. The ledger never changes, so each gets a withdrawal in
  // Herald's name, dated like the agreement so that it ends no later one.
  const mistaken = await sql.query<Found>(
    `SELECT user_id, policy_id, version, happened_at FROM agreements
     WHERE (user_id, happened_at) IN (SELECT * FROM unnest($1::text[], $2::timestamptz[]))
       AND user_id = ANY ($1) AND method = $3
       AND (SELECT imported_by FROM ledger WHERE id = agreements.id) IS NULL`,
    [idsOf(dead), dead.map(({ happened_at }) => happened_at?.toISOString() ?? null), method],
  );
  const correction = { action: 'withdraw', method: 'link_to_no_text', actor: 'herald' } as const;
  return [mistaken.map((found) => ({ ...entryFor(found), ...correction })), agreements];
}
