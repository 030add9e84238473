import {
  checkPassedOver,
  confirmAccounts,
  idsOf,
  MAX_NEW_ACCOUNTS,
  unknownAmong,
  withoutErased,
  type SourceAccount,
} from '../../accounts/index.ts';
import { groupBy } from '../../../runtime/group.ts';
import { asLocalUserId } from '../../../matrix/user-id.ts';
import type { UserLine } from '../../../text/csv/header.ts';
import { count } from '../../../text/count.ts';
import { quoted, type CsvFile } from '../../../text/csv/read.ts';
import { readEntries, type FileEntry, type RowOptions, type SkipReason } from './rows.ts';
import { writeImport, type Written } from './write.ts';
import type { LedgerParts } from '../on-behalf.ts';
import { readPolicies, type KnownPolicies } from '../policies.ts';

const MAX_LISTED = 10;

export interface ImportOptions extends RowOptions {
  actor: string;
  dry_run?: boolean;
}

export interface ConsentImport extends Written {
  /** Rows that the ledger has already, or that have no time and were since withdrawn. */
  known: number;
  /** Rows about people who were erased, which are left out. */
  erased: number;
  /** Rows that show no agreement, and the first of their lines. */
  skipped: Record<SkipReason, number>;
  skipped_lines: Record<SkipReason, number[]>;
  answer_columns: string[];
  ignored_columns: string[];
  warnings: string[];
}

/** Adds the entries in a file to the ledger, all or none. */
export async function importConsent(
  parts: LedgerParts,
  file: CsvFile,
  options: ImportOptions,
): Promise<ConsentImport> {
  const { db, serverName } = parts;
  const now = parts.clock();
  const policies = await readPolicies(db);
  const context = { policies, serverName, now };
  const { entries, kind, skipped, answers, passedOver, warnings } = await readEntries(file, options, context);
  await checkPassedOver(parts, file.name, passedOver);
  const rows = await withoutErased(db, entries);
  let newAccounts: SourceAccount[] = [];
  if (kind === 'other' && !options.allow_unknown) {
    const advice = ' To keep entries for such accounts, give --allow-unknown.';
    newAccounts = await confirmAccounts(parts, file.name, rows, advice);
  } else if (kind === 'synapse' && !options.allow_unknown) {
    newAccounts = await findDumpedAccounts(parts, rows, warnings);
  }
  if (kind === 'synapse') warnings.push(...unpublishedVersions(rows, policies), ...undated(rows));
  warnings.push(...contradictions(rows, skipped.said_no, serverName));

  const details = { actor: options.actor, isExport: kind === 'export', importedAt: now.getTime() };
  const written = await writeImport(parts, rows, newAccounts, details, options.dry_run);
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

/** Synapse's table is itself proof that its accounts exist, so one that Herald cannot find gets only a warning. */
async function findDumpedAccounts(
  { db, mirror }: LedgerParts,
  rows: FileEntry[],
  warnings: string[],
): Promise<SourceAccount[]> {
  // A profile does not show that an account is deactivated, so looking one up could add it as active.
  const active = rows.filter(({ deactivated }) => !deactivated);
  const unknown = await unknownAmong(db, active);
  const found = unknown.size > 0 ? await mirror.ask([...unknown].slice(0, MAX_NEW_ACCOUNTS)) : [];
  for (const { user_id } of found) unknown.delete(user_id);
  const left = active.filter(({ user_id }) => unknown.has(user_id));
  if (left.length > 0)
    warnings.push(
      `Herald does not know the accounts on ${linesOf(left)}. Their agreements count once it does.`,
    );
  return found;
}

function unpublishedVersions(rows: FileEntry[], policies: KnownPolicies): string[] {
  const unpublished = rows.filter((row) => !policies.find(row.policy_id, row.version));
  const counts = [...groupBy(unpublished, ({ version }) => version)]
    .sort(([, left], [, right]) => right.length - left.length)
    .map(([version, { length }]) => `${quoted(version)} (${count(length)})`);
  if (counts.length === 0) return [];
  return [`Versions that Herald never published are kept as Synapse has them: ${firstOf(counts)}.`];
}

function undated(rows: FileEntry[]): string[] {
  const { length } = rows.filter(({ first }) => first === undefined);
  if (length === 0) return [];
  return [`Agreements with no time, as from Synapse before 1.68, are kept: ${count(length)}.`];
}

/** Someone may have filled in a form twice, and changed their mind. */
function contradictions(rows: FileEntry[], saidNo: UserLine[], serverName: string): string[] {
  if (saidNo.length === 0) return [];
  const agreed = new Set(idsOf(rows.filter(({ action }) => action === 'accept')));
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
  return items.slice(0, MAX_LISTED).join(', ') + (more > 0 ? ` and ${count(more)} more` : '');
}
