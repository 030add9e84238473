import { z } from 'zod';
import type { Sql } from '../../db/database.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { openCsv, type CsvFile, type CsvRow, type CsvTable } from '../../text/csv/read.ts';
import { dryRunInBulk, writeInBulk, type BulkWriter } from './bulk-write.ts';
import { liftErasures } from './erasures.ts';
import type { AccountParts } from './mirror.ts';
import {
  checkPassedOver,
  confirmAccounts,
  languageIn,
  refuseCell,
  USER_HEADINGS,
  userIdIn,
  withoutErased,
  type Named,
} from './named-in-file.ts';
import { ACCOUNT_KINDS, BARRIERS, type Account, type SourceAccount } from './source.ts';
import { idsOf, readAsStored, withDates } from './store.ts';

export const accountImport = z.object({
  added: z.int(),
  changed: z.int(),
  unchanged: z.int(),
  erased: z.int().describe('People who were erased, and are left out'),
  ignored_columns: z.array(z.string()),
  warnings: z.array(z.string()).optional().describe("Such as that the file's code page was a guess"),
});
export type AccountImport = Required<z.output<typeof accountImport>>;

const COLUMNS = {
  user_id: USER_HEADINGS,
  language: ['lang', 'locale'],
  display_name: ['full name'],
  email: ['email address', 'mail'],
  kind: ['user type'],
  deactivated: ['is deactivated'],
  suspended: ['is suspended'],
  locked: ['is locked'],
  ignores_notices: [],
};
type Column = keyof typeof COLUMNS;
type Details = Partial<Pick<Account, Exclude<Column, 'user_id'>>>;

interface Row extends Named {
  details: Details;
  /** For a user who was new to Herald when the file was checked. */
  account?: SourceAccount | undefined;
}

type ImportOptions = { dry_run?: boolean; include_erased?: boolean };

/** Adds the accounts in a file to the manual source, all or none. An empty cell changes nothing. */
export async function importAccounts(
  parts: AccountParts,
  file: CsvFile,
  options: ImportOptions,
): Promise<AccountImport> {
  const { db, source } = parts;
  if (source.lists) {
    throw new HeraldError(
      `Herald reads its accounts from ${source.name}, which would overwrite an import. ` +
        'Add them there, or set accounts.source to manual.',
      { status: 409 },
    );
  }
  // Synapse's admin API gives the other details before each notice, and would overwrite the file's.
  const { user_id, language } = COLUMNS;
  const columns = (source.knowsDeactivation ? { user_id, language } : COLUMNS) as typeof COLUMNS;
  const table = openCsv(file, { columns, required: ['user_id'], plainList: true });
  await checkPassedOver(parts, file.name, table.passedOver);
  const named = await onePerUser(table, parts.serverName);
  const rows = options.include_erased ? named : await withoutErased(db, named);
  const found = new Map((await confirmAccounts(parts, file.name, rows)).map((each) => [each.user_id, each]));
  for (const row of rows) row.account = found.get(row.user_id);

  const { include_erased, dry_run } = options;
  const write = dry_run ? dryRunInBulk : writeInBulk;
  const { changed = 0 } = await write(db, accountImportWriter(parts), rows, { include_erased, dry_run });
  parts.wake();
  return {
    added: found.size,
    changed,
    unchanged: rows.length - found.size - changed,
    erased: named.length - rows.length,
    ignored_columns: table.ignored,
    warnings: table.warnings,
  };
}

export function accountImportWriter({ mirror }: AccountParts): BulkWriter<Row, ImportOptions> {
  return {
    kind: 'account import',
    async write(sql, rows, { include_erased, dry_run }) {
      const changing = await differences(sql, rows);
      if (include_erased) await liftErasures(sql, idsOf(rows));
      if (!dry_run) await mirror.storeWithin(sql, changing);
      // New accounts are counted as added instead.
      const added = new Set(idsOf(rows.filter(({ account }) => account)));
      return { changed: changing.filter(({ user_id }) => !added.has(user_id)).length };
    },
  };
}

async function onePerUser(table: CsvTable<Column>, serverName: string): Promise<Row[]> {
  const rows = new Map<string, Row>();
  await table.map(({ line, cells }) => {
    const user_id = userIdIn(cells.user_id, serverName);
    const details = detailsOf(cells);
    const earlier = rows.get(user_id) ?? { line, user_id, details };
    if (differs({ ...details, ...earlier.details }, details)) {
      throw new HeraldError(`${user_id} is on line ${earlier.line} too, with other details. Remove one row.`);
    }
    rows.set(user_id, { ...earlier, details: { ...earlier.details, ...details } });
  });
  return [...rows.values()];
}

function detailsOf(cells: CsvRow<Column>['cells']): Details {
  const { display_name, email, language, kind } = cells;
  if (email && (email.length > 254 || !/^[^\s@,;<>]+@[^\s@,;<>]+$/.test(email)))
    refuseCell(email, 'an email address');
  if (display_name && display_name.length > 256)
    refuseCell(display_name, 'a display name of up to 256 characters');
  const details: Details = {
    ...(display_name && { display_name: display_name.normalize().replace(/[\s\p{Cc}]+/gu, ' ') }),
    ...(email && { email }),
    ...(language && { language: languageIn(language) }),
    ...(kind && {
      kind:
        ACCOUNT_KINDS.find((each) => each === kind.toLowerCase()) ??
        refuseCell(kind, `one of ${ACCOUNT_KINDS.join(', ')}`),
    }),
  };
  for (const column of ['deactivated', ...BARRIERS] as const)
    if (cells[column]) details[column] = isYes(cells[column]);
  return details;
}

function isYes(cell: string): boolean {
  if (!/^(true|t|yes|y|1|false|f|no|n|0)$/i.test(cell)) refuseCell(cell, 'yes or no');
  return /^[ty1]/i.test(cell);
}

/** The accounts that these rows add or change. */
async function differences(sql: Sql, rows: Row[]): Promise<SourceAccount[]> {
  const stored = await readAsStored(sql, idsOf(rows));
  return rows.flatMap(({ user_id, details, account }) => {
    const known = stored.get(user_id);
    if (known) return differs(known, details) ? [{ ...known, ...details, agreements: [] }] : [];
    return account ? [{ ...withDates(account), ...details }] : [];
  });
}

function differs(known: Details, details: Details): boolean {
  return Object.entries(details).some(([field, value]) => known[field as keyof Details] !== value);
}
