import { confirmAccounts, withoutErased } from '../../accounts/named-in-file.ts';
import type { CsvFile } from '../../text/csv.ts';
import { readEntries, type RowOptions } from './import-rows.ts';
import { writeImport } from './import-write.ts';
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
  const written = await writeImport(parts, { rows, newAccounts, isExport, now }, options);
  return {
    ...written,
    known: rows.length - written.agreements - written.withdrawals,
    erased: entries.length - rows.length,
    ignored_columns: ignored,
  };
}
