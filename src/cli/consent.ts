import type { Command } from 'commander';
import type { ConsentRecord } from '../api/consent.ts';
import { accountPath, type Sent } from './admin-client.ts';
import { addLedgerCommands } from './consent-ledger.ts';
import { clientOf } from './context.ts';
import { JSON_FLAG, moment, report, table, type ReportOptions } from './output.ts';

export function addConsent(program: Command): void {
  const consent = program.command('consent').description("show, record, export and import users' agreements");
  consent
    .command('show')
    .description('show what a user has agreed to, and what they have yet to accept')
    .argument('<user>', 'a localpart or a full user id')
    .option(...JSON_FLAG)
    .action(async (user: string, options: ReportOptions, command: Command) => {
      report(
        options,
        await (await clientOf(command)).get<ConsentRecord>(`${accountPath(user)}/consent`),
        describe,
      );
    });
  consent
    .command('link')
    .description("print a user's personal consent link")
    .argument('<user>', 'a localpart or a full user id')
    .option(...JSON_FLAG)
    .action(async (user: string, options: ReportOptions, command: Command) => {
      const link = await (
        await clientOf(command)
      ).get<{ consent_uri: string }>(`${accountPath(user)}/consent-link`);
      report(options, link, ({ consent_uri }) => [consent_uri]);
    });
  addLedgerCommands(program, consent);
}

function describe({ user_id, exempt, outstanding, entries }: Sent<ConsentRecord>): string[] {
  const owed = outstanding.map(({ name, version }) => `${name} ${version}`).join(', ');
  const standing = exempt ? 'is exempt' : owed ? `has yet to accept ${owed}` : 'has nothing outstanding';
  if (entries.length === 0) return [`${user_id} ${standing}, and has no entries in the ledger.`];
  return [
    `${user_id} ${standing}.`,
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
