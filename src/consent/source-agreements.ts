import type { SourceAccount } from '../accounts/source.ts';
import type { Sql } from '../db/database.ts';
import { CONFIG_POLICY_ID } from '../policies/configured.ts';
import { importAgreements } from './ledger.ts';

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
}
