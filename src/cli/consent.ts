import type { EventEmitter } from 'node:events';
import { Option, type Command } from 'commander';
import type { ConsentRecord } from '../api/consent.ts';
import type { ExportFormat } from '../core/ledger/export-format.ts';
import type { ConsentImport } from '../core/ledger/import/import.ts';
import type { LedgerEntry } from '../core/ledger/index.ts';
import type { EntryResult } from '../core/ledger/on-behalf.ts';
import { HeraldError, messageOf } from '../runtime/errors.ts';
import { count } from '../text/count.ts';
import { accountPath, asFields, type Sent } from './admin-client.ts';
import { clientOf, reportFromService, USER_ARGUMENT } from './context.ts';
import { addImport } from './import-file.ts';
import { drained, PAGE_SIZE } from './listing.ts';
import { moment, table } from './output.ts';

const SKIPPED = [
  { reason: 'said_no', why: 'with a no or no answer', advice: '' },
  { reason: 'no_version', why: 'with no version', advice: '' },
  { reason: 'no_time', why: 'with no time', advice: ' If those people did agree, give --allow-undated.' },
] as const;

export function addConsent(program: Command): void {
  const consent = program.command('consent').description("show, record, export and import users' agreements");
  const forUser = (name: string, description: string): Command =>
    consent
      .command(name)
      .description(description)
      .argument(...USER_ARGUMENT);

  reportFromService(
    forUser('show', 'show what a user has agreed to, and what they have yet to accept'),
    (client, _options, user) => client.get<ConsentRecord>(`${accountPath(user)}/consent`),
    describeRecord,
  );
  reportFromService(
    forUser('link', "print a user's personal consent link"),
    (client, _options, user) => client.get<{ consent_uri: string }>(`${accountPath(user)}/consent-link`),
    ({ consent_uri }) => [consent_uri],
  );
  const record = forUser('record', 'record an agreement given outside Herald');
  addsEntry(record, 'agreements', 'agreement to', 'the newest in force');
  const withdraw = forUser('withdraw', "record a user's withdrawal from a policy");
  addsEntry(withdraw, 'withdrawals', 'withdrawal from', 'the one last accepted');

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

  const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];
  withTimeOptions(addImport(consent, '/consent/import', summariseImport, remarkOnImport))
    .description('add the agreements and withdrawals in a CSV file to the ledger')
    .option('--policy <id>', 'the policy, for rows that name none')
    .option('--policy-version <version>', 'the version, for a file with no column of versions')
    .option('--allow-unknown', 'accept accounts, policies and versions that Herald does not know')
    .option('--allow-undated', 'accept agreements that have no time')
    .option('--agreed-column <column>', 'a column in which yes means agreed, by heading or number', collect)
    .option('--refused-column <column>', 'a column in which yes means refused, such as "Opted out"', collect)
    .option('--ignore-column <column>', 'a column of yes and no that is not about consent', collect)
    .option('--means-yes <word>', 'a word or mark that means yes', collect)
    .option('--means-no <word>', 'a word or mark that means no', collect)
    .addHelpText('after', '\nThe options that name a column or a word may be repeated.');

  // The program's own flag would print Herald's version and exit 0, as if the entry had been recorded.
  (program as unknown as EventEmitter).prependListener('option:version', () => {
    const words = process.argv.slice(2);
    if (words.includes('consent') && ['record', 'withdraw', 'import'].some((name) => words.includes(name))) {
      program.error("error: --version is Herald's own. Name the policy's version with --policy-version.");
    }
  });
}

function addsEntry(command: Command, path: string, noun: string, defaultVersion: string): void {
  command
    .option('--policy <id>', 'the policy, if there are several')
    .option('--policy-version <version>', `the version (default: ${defaultVersion})`)
    .option('--at <time>', 'when it happened, such as 2026-03-31T14:30Z (default: now)');
  reportFromService(
    withTimeOptions(command),
    (client, options, user) => client.post<EntryResult>(`${accountPath(user)}/${path}`, asFields(options)),
    ({ added, user_id, policy_id, version, behind }) => [
      `${added ? 'Recorded' : 'The ledger already has'} the ${noun} ${policy_id} ${version} by ${user_id}, ` +
        `who is ${behind ? 'behind' : 'up to date'} on this policy.`,
    ],
  );
}

function withTimeOptions(command: Command): Command {
  const dateOrder = new Option('--date-order <order>', 'how to read a date such as 01/02/2026');
  return command
    .addOption(dateOrder.choices(['dmy', 'mdy', 'ymd']))
    .option('--time-zone <zone>', 'the zone of times written without one, such as UTC or Europe/Berlin');
}

function describeRecord({ user_id, exempt, outstanding, entries }: Sent<ConsentRecord>): string[] {
  const owed = outstanding.map(({ name, version }) => `${name} ${version}`).join(', ');
  const state = exempt ? 'is exempt' : owed ? `has yet to accept ${owed}` : 'has nothing outstanding';
  if (entries.length === 0) return [`${user_id} ${state}, and has no entries in the ledger.`];
  return [
    `${user_id} ${state}.`,
    '',
    ...table([
      ['When', 'Action', 'Policy', 'Version', 'Language', 'Method', 'By', 'Document SHA-256'],
      ...entries.map((entry) => [
        moment(entry.happened_at),
        entry.action,
        entry.policy_id,
        entry.version,
        entry.language,
        entry.method,
        entry.imported_by && entry.method !== 'import'
          ? `${entry.actor ?? '-'} (imported by ${entry.imported_by})`
          : entry.actor,
        entry.document_sha256,
      ]),
    ]),
  ];
}

function summariseImport({ agreements, withdrawals, known }: ConsentImport): string {
  return `${count(agreements, 'agreement')} and ${count(withdrawals, 'withdrawal')}; ${count(known, 'row')} already known`;
}

function remarkOnImport({ answer_columns, skipped, skipped_lines, still_agreed }: ConsentImport): string[] {
  return [
    ...(answer_columns.length > 0 ? [`Answers read from: ${answer_columns.join(', ')}.`] : []),
    ...SKIPPED.filter(({ reason }) => skipped[reason] > 0).map(({ reason, why, advice }) => {
      const lines = skipped_lines[reason];
      const where = `${lines.length === 1 ? 'line' : 'lines'} ${lines.join(', ')}`;
      const more = skipped[reason] > lines.length ? ' and more' : '';
      return `Skipped ${count(skipped[reason], 'row')} ${why} (${where}${more}).${advice}`;
    }),
    ...still_agreed.map(
      (user) =>
        `${user} still counts as agreed, by an entry with no time of its own. Run \`herald consent withdraw\`.`,
    ),
  ];
}

/** Reads pages, not the download: each says whether more follow, so no proxy can end the export unnoticed. */
async function exportLedger(
  { format, ...filters }: { format: ExportFormat },
  command: Command,
): Promise<void> {
  const { CUT_OFF, formatExport } = await import('../core/ledger/export-format.ts');
  const client = await clientOf(command);
  const pages = client.pages<LedgerEntry>('/consent/entries', { ...asFields(filters), limit: PAGE_SIZE });
  let begun = false;
  try {
    for await (const text of formatExport(pages, format)) {
      begun = true;
      process.stdout.write(text);
      await drained();
    }
  } catch (cause) {
    if (!begun) throw cause;
    process.stdout.write(`${CUT_OFF}\n`);
    const message = `The export is incomplete: discard it and export again. ${messageOf(cause)}`;
    throw new HeraldError(message, { cause });
  }
}
