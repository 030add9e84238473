import { lockAudiences } from '../../accounts/mirror.ts';
import { confirmAccounts, inBatches, withoutErased } from '../../accounts/named-in-file.ts';
import type { Sql } from '../../db/database.ts';
import { offerStanding } from '../../notices/queueing.ts';
import type { CsvFile } from '../../text/csv.ts';
import { addEntries, timeOf } from './entries.ts';
import { readEntries, type FileEntry, type RowOptions } from './import-rows.ts';
import type { ProofParts } from './on-behalf.ts';
import { readPolicies } from './policies.ts';

export interface ImportOptions extends RowOptions {
  actor: string;
  dry_run?: boolean;
}

export interface ConsentImport {
  agreements: number;
  withdrawals: number;
  /** Rows that the ledger has already, or that have no time and were since withdrawn. */
  known: number;
  /** Rows about people who were erased, which are left out. */
  erased: number;
  /** Users whose withdrawal is dated before Herald found an agreement that has no time, and so does not end it. */
  still_agreed: string[];
  ignored_columns: string[];
}

/** Ends the transaction of a dry run, which does all the work so that its counts are exact. */
class DryRun extends Error {}

/** Adds the entries in a file to the ledger, all or none. */
export async function importConsent(
  parts: ProofParts,
  file: CsvFile,
  options: ImportOptions,
): Promise<ConsentImport> {
  const { db, serverName } = parts;
  const now = parts.clock();
  const { entries, isExport, ignored } = await readEntries(file, options, {
    policies: await readPolicies(db),
    serverName,
    now,
  });
  const rows = await withoutErased(db, entries);
  const newAccounts =
    isExport || options.allow_unknown
      ? []
      : await confirmAccounts(
          parts,
          file.name,
          rows,
          ' To keep entries for such accounts, give --allow-unknown.',
        );
  // Those with no time come last, so that the file's own withdrawals are there to hold them back.
  const time = (entry: FileEntry): number => timeOf(entry, now) ?? Number.MAX_SAFE_INTEGER;
  rows.sort((left, right) => (isExport ? 0 : time(left) - time(right)) || left.order - right.order);

  const added = { accept: 0, withdraw: 0 };
  const still_agreed: string[] = [];
  const origin = { method: 'import', actor: options.actor, imported: true, now };
  await db
    .transaction(async (sql) => {
      await lockAudiences(sql);
      const withdrawn: string[] = [];
      for (const batch of inBatches(rows)) {
        for (const { user_id, action } of await addEntries(sql, batch, origin)) {
          added[action]++;
          if (action === 'withdraw') withdrawn.push(user_id);
        }
      }
      for (const batch of inBatches(withdrawn)) still_agreed.push(...(await stillAgreed(sql, batch, now)));
      if (options.dry_run) throw new DryRun();
      // After the entries, so that nobody is asked for what the file says they accepted.
      for (const batch of inBatches(newAccounts)) await parts.mirror.storeWithin(sql, batch);
      for (const batch of inBatches(withdrawn)) await offerStanding(sql, parts.kinds, batch);
    })
    .catch((error: unknown) => {
      if (!(error instanceof DryRun)) throw error;
    });
  parts.wake();
  return {
    agreements: added.accept,
    withdrawals: added.withdraw,
    known: rows.length - added.accept - added.withdraw,
    erased: entries.length - rows.length,
    still_agreed,
    ignored_columns: ignored,
  };
}

async function stillAgreed(sql: Sql, userIds: string[], importedAt: Date): Promise<string[]> {
  const rows = await sql.query<{ user_id: string }>(
    `SELECT DISTINCT user_id FROM agreements g JOIN ledger w USING (user_id, policy_id, version)
     WHERE user_id = ANY ($1) AND w.action = 'withdraw' AND w.recorded_at = $2
       AND g.happened_at = g.recorded_at AND g.document_sha256 IS NULL AND g.id < w.id`,
    [userIds, importedAt],
  );
  return rows.map(({ user_id }) => user_id);
}
