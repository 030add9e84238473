import type { EventEmitter } from 'node:events';
import { Option, type Command } from 'commander';
import type { ExportFormat } from '../core/ledger/export-format.ts';
import type { ConsentImport } from '../core/ledger/import/import.ts';
import type { EntryResult } from '../core/ledger/on-behalf.ts';
import type { LedgerEntry } from '../core/ledger/ledger.ts';
import { HeraldError, messageOf } from '../runtime/errors.ts';
import { accountPath } from './admin-client.ts';
import { clientOf } from './context.ts';
import { importCommand, importFile } from './import-file.ts';
import { drained, PAGE_SIZE } from './listing.ts';
import { count } from '../text/count.ts';
import { JSON_FLAG, report, type ReportOptions } from './output.ts';

interface Options extends ReportOptions {
  policy?: string;
  policyVersion?: string;
  dateOrder?: string;
  timeZone?: string;
}

interface ExportOptions extends Options {
  format: ExportFormat;
  user?: string;
  since?: string;
  recordedSince?: string;
}

interface ImportOptions extends Options {
  allowUnknown?: boolean;
  allowUndated?: boolean;
  agreedColumn?: string[];
  refusedColumn?: string[];
  ignoreColumn?: string[];
  meansYes?: string[];
  meansNo?: string[];
}

const SKIPPED = [
  { reason: 'said_no', why: 'with a no or no answer', advice: '' },
  { reason: 'no_version', why: 'with no version', advice: '' },
  { reason: 'no_time', why: 'with no time', advice: ' If those people did agree, give --allow-undated.' },
] as const;

const ENTRIES = [
  {
    name: 'record',
    path: 'agreements',
    noun: 'agreement to',
    about: 'record an agreement given outside Herald',
    version: 'the newest in force',
  },
  {
    name: 'withdraw',
    path: 'withdrawals',
    noun: 'withdrawal from',
    about: "record a user's withdrawal from a policy",
    version: 'the one last accepted',
  },
];

/** The commands that add to the ledger, or read all of it. */
export function addLedgerCommands(program: Command, consent: Command): void {
  for (const { name, path, noun, about, version } of ENTRIES) {
    const entry = consent
      .command(name)
      .description(about)
      .argument('<user>', 'a localpart or a full user id')
      .option('--policy <id>', 'the policy, if there are several')
      .option('--policy-version <version>', `the version (default: ${version})`)
      .option('--at <time>', 'when it happened, such as 2026-03-31T14:30Z (default: now)');
    withTimeOptions(entry)
      .option(...JSON_FLAG)
      .action(async (user: string, options: Options & { at?: string }, command: Command) => {
        const client = await clientOf(command);
        const result = await client.post<EntryResult>(`${accountPath(user)}/${path}`, {
          ...fieldsOf(options),
          at: options.at,
        });
        report(options, result, ({ added, user_id, policy_id, version, behind }) => [
          `${added ? 'Recorded' : 'The ledger already has'} the ${noun} ${policy_id} ${version} by ${user_id}, ` +
            `who is ${behind ? 'behind' : 'up to date'} on this policy.`,
        ]);
      });
  }

  withTimeOptions(
    consent
      .command('export')
      .description('write the ledger to standard output, one row per entry')
      .addOption(
        new Option('--format <format>', 'the output format').choices(['csv', 'jsonl']).default('csv'),
      )
      .addOption(new Option('--json', 'the same as --format jsonl').implies({ format: 'jsonl' }))
      .option('--policy <id>', 'only this policy')
      .option('--user <user>', 'only this user')
      .option('--since <time>', 'only what happened at or after this time')
      .option('--recorded-since <time>', 'only what Herald recorded at or after this time'),
  ).action(exportLedger);

  withTimeOptions(importCommand(consent, 'add the agreements and withdrawals in a CSV file to the ledger'))
    .option('--policy <id>', 'the policy, for rows that name none')
    .option('--policy-version <version>', 'the version, for a file with no column of versions')
    .option('--allow-unknown', 'accept accounts, policies and versions that Herald does not know')
    .option('--allow-undated', 'accept agreements that have no time')
    .option(
      '--agreed-column <column>',
      'the heading or number of a column in which yes means agreed',
      collect,
    )
    .option('--refused-column <column>', 'a column in which yes means refused, such as "Opted out"', collect)
    .option('--ignore-column <column>', 'a column to leave unread, though it looks like a yes or no', collect)
    .option('--means-yes <word>', 'a word or mark that means yes', collect)
    .option('--means-no <word>', 'a word or mark that means no', collect)
    .addHelpText('after', '\nThe options that name a column or a word may be repeated.')
    .action((_file: string, options: ImportOptions, command: Command) => importLedger(options, command));

  // The program's own flag would print Herald's version and exit 0, as if the entry had been recorded.
  (program as unknown as EventEmitter).prependListener('option:version', () => {
    const words = process.argv.slice(2);
    if (words.includes('consent') && ['record', 'withdraw', 'import'].some((name) => words.includes(name))) {
      program.error("error: --version is Herald's own. Name the policy's version with --policy-version.");
    }
  });
}

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

function importLedger(options: ImportOptions, command: Command): Promise<void> {
  return importFile<ConsentImport>(
    command,
    '/consent/import',
    {
      ...fieldsOf(options),
      allow_unknown: options.allowUnknown,
      allow_undated: options.allowUndated,
      agreed_column: options.agreedColumn,
      refused_column: options.refusedColumn,
      ignore_column: options.ignoreColumn,
      means_yes: options.meansYes,
      means_no: options.meansNo,
    },
    ({ agreements, withdrawals, known }) =>
      `${count(agreements, 'agreement')} and ${count(withdrawals, 'withdrawal')}; ${count(known, 'row')} already known`,
    (result) => [
      ...(result.answer_columns.length > 0
        ? [`Answers read from: ${result.answer_columns.join(', ')}.`]
        : []),
      ...describeSkipped(result),
      ...result.still_agreed.map(
        (user) =>
          `${user} still counts as agreed, by an entry with no time of its own. Run \`herald consent withdraw\`.`,
      ),
    ],
  );
}

function describeSkipped({ skipped, skipped_lines }: ConsentImport): string[] {
  return SKIPPED.filter(({ reason }) => skipped[reason] > 0).map(({ reason, why, advice }) => {
    const lines = skipped_lines[reason];
    const where = `${lines.length === 1 ? 'line' : 'lines'} ${lines.join(', ')}`;
    const more = skipped[reason] > lines.length ? ' and more' : '';
    return `Skipped ${count(skipped[reason], 'row')} ${why} (${where}${more}).${advice}`;
  });
}

function withTimeOptions(command: Command): Command {
  return command
    .addOption(
      new Option('--date-order <order>', 'how to read a date such as 01/02/2026').choices([
        'dmy',
        'mdy',
        'ymd',
      ]),
    )
    .option(
      '--time-zone <zone>',
      'the zone of times that are written without one, such as UTC or Europe/Berlin',
    );
}

function fieldsOf({
  policy,
  policyVersion,
  dateOrder,
  timeZone,
}: Options): Record<string, string | undefined> {
  return { policy, version: policyVersion, date_order: dateOrder, time_zone: timeZone };
}

/** Reads pages, not the download: each says whether more follow, so no proxy can end the export unnoticed. */
async function exportLedger(options: ExportOptions, command: Command): Promise<void> {
  const { CUT_OFF, formatExport } = await import('../core/ledger/export-format.ts');
  const { user, since, recordedSince } = options;
  const query = { ...fieldsOf(options), user, since, recorded_since: recordedSince, limit: PAGE_SIZE };
  const pages = (await clientOf(command)).pages<LedgerEntry>('/consent/entries', query);
  let begun = false;
  try {
    for await (const text of formatExport(pages, options.format)) {
      begun = true;
      process.stdout.write(text);
      await drained();
    }
  } catch (cause) {
    if (!begun) throw cause;
    process.stdout.write(`${CUT_OFF}\n`);
    throw new HeraldError(`The export is incomplete: discard it and export again. ${messageOf(cause)}`, {
      cause,
    });
  }
}
