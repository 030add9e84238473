import {
  checkPassedOver,
  confirmAccounts,
  inBatches,
  MAX_NEW_ACCOUNTS,
  readAccounts,
  withoutErased,
  type SourceAccount,
} from '../../accounts/index.ts';
import { groupBy } from '../../../runtime/group.ts';
import { asLocalUserId } from '../../../matrix/user-id.ts';
import type { UserLine } from '../../../text/csv-header.ts';
import { quoted, type CsvFile } from '../../../text/csv.ts';
import { readEntries, type FileEntry, type RowOptions, type SkipReason } from './rows.ts';
import { writeImport } from './write.ts';
import type { ProofParts } from '../on-behalf.ts';
import { readPolicies, type KnownPolicies } from '../policies.ts';

const MAX_LISTED = 10;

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
  /** Rows that show no agreement, and the first of their lines. */
  skipped: Record<SkipReason, number>;
  skipped_lines: Record<SkipReason, number[]>;
  /** Users whose withdrawal is dated before Herald found an agreement that has no time, and so does not end it. */
  still_agreed: string[];
  answer_columns: string[];
  ignored_columns: string[];
  warnings: string[];
}

interface Accounts {
  newAccounts: SourceAccount[];
  warning?: string;
}

/** Adds the entries in a file to the ledger, all or none. */
export async function importConsent(
  parts: ProofParts,
  file: CsvFile,
  options: ImportOptions,
): Promise<ConsentImport> {
  const { db, serverName } = parts;
  const now = parts.clock();
  const policies = await readPolicies(db);
  const { entries, kind, skipped, answers, passedOver, warnings } = await readEntries(file, options, {
    policies,
    serverName,
    now,
  });
  await checkPassedOver(parts, file.name, passedOver);
  const rows = await withoutErased(db, entries);
  const isExport = kind === 'export';
  const { newAccounts, warning }: Accounts =
    isExport || options.allow_unknown
      ? { newAccounts: [] }
      : await (kind === 'synapse'
          ? findDumpedAccounts(parts, rows)
          : requireAccounts(parts, file.name, rows));
  if (warning) warnings.push(warning);
  if (kind === 'synapse') warnings.push(...unpublishedVersions(rows, policies), ...undated(rows));
  warnings.push(...contradictions(rows, skipped.said_no, serverName));

  const written = await writeImport(parts, { rows, newAccounts, isExport, now }, options);
  const perReason = <Value>(pick: (lines: UserLine[]) => Value): Record<SkipReason, Value> => ({
    said_no: pick(skipped.said_no),
    no_version: pick(skipped.no_version),
    no_time: pick(skipped.no_time),
  });
  return {
    ...written,
    known: rows.length - written.agreements - written.withdrawals,
    erased: entries.length - rows.length,
    skipped: perReason((lines) => lines.length),
    skipped_lines: perReason((lines) => lines.slice(0, MAX_LISTED).map(({ line }) => line)),
    answer_columns: answers.read,
    ignored_columns: answers.ignored,
    warnings,
  };
}

async function requireAccounts(parts: ProofParts, file: string, rows: FileEntry[]): Promise<Accounts> {
  const advice = ' To keep entries for such accounts, give --allow-unknown.';
  return { newAccounts: await confirmAccounts(parts, file, rows, advice) };
}

/** Synapse's table is itself proof that its accounts exist, so one that Herald cannot find is no error. */
async function findDumpedAccounts({ db, mirror }: ProofParts, rows: FileEntry[]): Promise<Accounts> {
  const unknown: FileEntry[] = [];
  // A profile does not show that an account is deactivated, so looking one up could add it as active.
  for (const batch of inBatches(rows.filter(({ deactivated }) => !deactivated))) {
    const known = await readAccounts(
      db,
      batch.map(({ user_id }) => user_id),
    );
    unknown.push(...batch.filter(({ user_id }) => !known.has(user_id)));
  }
  const asked = [...new Set(unknown.map(({ user_id }) => user_id))].slice(0, MAX_NEW_ACCOUNTS);
  const newAccounts = asked.length > 0 ? await mirror.ask(asked) : [];
  const found = new Set(newAccounts.map(({ user_id }) => user_id));
  const left = unknown.filter(({ user_id }) => !found.has(user_id));
  const warning = `Herald does not know the accounts on ${linesOf(left)}. Their agreements count once it does.`;
  return left.length > 0 ? { newAccounts, warning } : { newAccounts };
}

function unpublishedVersions(rows: FileEntry[], policies: KnownPolicies): string[] {
  const unpublished = rows.filter(
    (row) => !policies.versionsOf(row.policy_id).some(({ version }) => version === row.version),
  );
  const counts = [...groupBy(unpublished, ({ version }) => version)]
    .sort(([, left], [, right]) => right.length - left.length)
    .map(([version, { length }]) => `${quoted(version)} (${length.toLocaleString('en')})`);
  if (counts.length === 0) return [];
  return [`Versions that Herald never published are kept as Synapse has them: ${firstOf(counts)}.`];
}

function undated(rows: FileEntry[]): string[] {
  const { length } = rows.filter(({ first }) => first === undefined);
  if (length === 0) return [];
  return [`Agreements with no time, as from Synapse before 1.68, are kept: ${length.toLocaleString('en')}.`];
}

/** Someone may have filled in a form twice, and changed their mind. */
function contradictions(rows: FileEntry[], saidNo: UserLine[], serverName: string): string[] {
  if (saidNo.length === 0) return [];
  const agreed = new Set(rows.filter(({ action }) => action === 'accept').map(({ user_id }) => user_id));
  const both = saidNo.filter(({ user }) => agreed.has(asLocalUserId(user, serverName) ?? ''));
  if (both.length === 0) return [];
  return [
    `The people who did not agree on ${linesOf(both)} agreed on another line, and that agreement counts. ` +
      'To end one, run `herald consent withdraw`.',
  ];
}

function linesOf(rows: { line: number }[]): string {
  return `${rows.length === 1 ? 'line' : 'lines'} ${firstOf(rows.map(({ line }) => line))}`;
}

function firstOf(items: (string | number)[]): string {
  const more = items.length - MAX_LISTED;
  return items.slice(0, MAX_LISTED).join(', ') + (more > 0 ? ` and ${more.toLocaleString('en')} more` : '');
}
