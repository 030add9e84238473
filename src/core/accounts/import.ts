import type { Database, Sql } from '../../db/database.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { asLanguage } from '../../text/language-tag.ts';
import { openCsv, quoted, type CsvFile, type CsvRow, type CsvTable } from '../../text/csv.ts';
import { dryRunInBulk, writeInBulk, type BulkWriter } from './bulk-write.ts';
import { liftErasures } from './erasures.ts';
import type { AccountMirror } from './mirror.ts';
import { confirmAccounts, USER_HEADINGS, userIdIn, withoutErased, type Named } from './named-in-file.ts';
import { checkPassedOver } from './passed-over.ts';
import type { Account, AccountKind, AccountSource, SourceAccount } from './source.ts';
import { idsOf, readAsStored, withDates } from './store.ts';

export interface AccountImportParts {
  db: Database;
  mirror: AccountMirror;
  source: Pick<AccountSource, 'name' | 'lists' | 'knowsDeactivation'>;
  serverName: string;
  wake: () => void;
}

export interface AccountImport {
  added: number;
  changed: number;
  unchanged: number;
  /** People who were erased, and are left out. */
  erased: number;
  ignored_columns: string[];
  warnings: string[];
}

const COLUMNS = {
  user_id: USER_HEADINGS,
  language: ['lang', 'locale'],
  display_name: ['full name'],
  email: ['email address', 'mail'],
  kind: ['user type'],
  deactivated: ['is deactivated'],
};
type Column = keyof typeof COLUMNS;
type Details = Partial<Pick<Account, Exclude<Column, 'user_id'>>>;

interface Row extends Named {
  details: Details;
  /** For a user who was new to Herald when the file was checked. */
  account?: SourceAccount | undefined;
}

const KINDS: AccountKind[] = ['user', 'guest', 'bot', 'support', 'appservice'];

/** Adds the accounts in a file to the manual source, all or none. An empty cell changes nothing. */
export async function importAccounts(
  parts: AccountImportParts,
  file: CsvFile,
  options: { dry_run?: boolean; include_erased?: boolean },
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

  const details = { include_erased: options.include_erased ?? false };
  const { changed = 0 } = options.dry_run
    ? await dryRunInBulk(db, onlyCounting, rows, details)
    : await writeInBulk(db, accountImportWriter(parts), rows, details);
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

export function accountImportWriter({
  mirror,
}: Pick<AccountImportParts, 'mirror'>): BulkWriter<Row, { include_erased: boolean }> {
  return {
    kind: 'account import',
    async write(sql, rows, { include_erased }) {
      const changing = await differences(sql, rows);
      if (include_erased) await liftErasures(sql, idsOf(rows));
      await mirror.storeWithin(sql, changing);
      return countChanged(rows, changing);
    },
  };
}

const onlyCounting: BulkWriter<Row, unknown> = {
  kind: 'account import',
  write: async (sql, rows) => countChanged(rows, await differences(sql, rows)),
};

/** New accounts are counted as added instead. */
function countChanged(rows: Row[], changing: SourceAccount[]): { changed: number } {
  const added = new Set(idsOf(rows.filter(({ account }) => account)));
  return { changed: changing.filter(({ user_id }) => !added.has(user_id)).length };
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

function detailsOf({ display_name, email, language, kind, deactivated }: CsvRow<Column>['cells']): Details {
  const refuse = (cell: string, wanted: string): never => {
    throw new HeraldError(`${quoted(cell)} is not ${wanted}. Correct it, or empty the cell.`);
  };
  if (email && (email.length > 254 || !/^[^\s@,;<>]+@[^\s@,;<>]+$/.test(email)))
    refuse(email, 'an email address');
  if (display_name && display_name.length > 256)
    refuse(display_name, 'a display name of up to 256 characters');
  if (deactivated && !/^(true|t|yes|y|1|false|f|no|n|0)$/i.test(deactivated))
    refuse(deactivated, 'yes or no');
  return {
    ...(display_name && { display_name: display_name.normalize().replace(/[\s\p{Cc}]+/gu, ' ') }),
    ...(email && { email }),
    ...(language && {
      language: asLanguage(language) ?? refuse(language, 'a language code such as en or pt-BR'),
    }),
    ...(kind && {
      kind: KINDS.find((each) => each === kind.toLowerCase()) ?? refuse(kind, `one of ${KINDS.join(', ')}`),
    }),
    ...(deactivated && { deactivated: /^[ty1]/i.test(deactivated) }),
  };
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
