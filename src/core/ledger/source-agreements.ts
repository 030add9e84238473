import type { SourceAccount } from '../accounts/index.ts';
import type { Sql } from '../../db/database.ts';
import { CONFIG_POLICY_ID } from '../policies/index.ts';
import { endAgreementsToNoText, importAgreements, type Agreement } from './ledger.ts';
import { readLink, readPublications } from './sign-up-links.ts';

// Synapse stores whatever version a user posts, of any length and with any control character.
export const STORABLE_VERSION = /^\P{Cc}{1,255}$/u;

/** Copies the agreements that an account source holds into the ledger. */
export async function importFromSource(
  sql: Sql,
  accounts: SourceAccount[],
  method: string,
  now: Date,
): Promise<void> {
  const agreements = accounts.flatMap(({ user_id, agreements }) =>
    agreements
      .filter(({ version }) => STORABLE_VERSION.test(version))
      .map((found) => ({ ...found, user_id, policy_id: found.policy_id ?? CONFIG_POLICY_ID, method })),
  );
  await importAgreements(sql, agreements, now);
  await importLinks(sql, accounts, method, now);
}

async function importLinks(sql: Sql, accounts: SourceAccount[], method: string, now: Date): Promise<void> {
  const links = accounts.flatMap(({ user_id, links = [] }) => links.map((link) => ({ ...link, user_id })));
  if (links.length === 0) return;
  const publications = await readPublications(sql);
  const agreements: Agreement[] = [];
  const dead: Pick<Agreement, 'user_id' | 'happened_at'>[] = [];
  for (const link of links) {
    const { user_id, happened_at } = link;
    const reading = readLink(link, publications);
    if (!('fault' in reading)) {
      agreements.push({
        user_id,
        policy_id: reading.policy_id,
        version: reading.version,
        method,
        happened_at,
      });
    } else if (reading.fault !== 'another site') {
      // Another site's link may be Herald's own under a former public_baseurl, so what it gave stands.
      dead.push({ user_id, happened_at });
    }
  }
  await endAgreementsToNoText(sql, dead, method, now);
  await importAgreements(sql, agreements, now);
}
