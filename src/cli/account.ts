import { Option, type Command } from 'commander';
import type { Erasure } from '../core/accounts/erase.ts';
import type { AccountImport } from '../core/accounts/import.ts';
import type { ListedAccount } from '../core/consent/account-list.ts';
import { HeraldError } from '../runtime/errors.ts';
import { accountPath } from './admin-client.ts';
import { confirm } from './confirm.ts';
import { clientOf, USER_ARGUMENT } from './context.ts';
import { addImport } from './import-file.ts';
import { printList, withListOptions, type ListOptions } from './listing.ts';
import { count } from '../text/count.ts';
import { JSON_FLAG, moment, report, type ReportOptions } from './output.ts';

export function addAccount(program: Command): void {
  const account = program.command('account').description('list, import and erase accounts');
  withListOptions(account.command('list').description('list the accounts that Herald knows'))
    .option('--match <glob>', 'only localparts or full ids that match, with * and ?')
    .option('--search <text>', 'only ids or display names that contain this text')
    .option('--behind <policy>', 'only those who have yet to accept this policy')
    .option('--accepted <policy>', 'only those who have accepted this policy')
    .addOption(
      new Option('--state <state>', 'only accounts in this state').choices([
        'active',
        'exempt',
        'deactivated',
      ]),
    )
    .option(...JSON_FLAG)
    .action(async (options: ListOptions & Record<string, string>, command: Command) => {
      const { match, search, behind, accepted, state } = options;
      await printList<ListedAccount>(await clientOf(command), options, {
        path: '/accounts',
        query: { match, search, behind, accepted, state },
        headings: ['User', 'State', 'Kind', 'Language', 'Last seen', 'Name'],
        cells: ({ user_id, state, kind, language, last_seen_at, display_name }) => [
          user_id,
          state,
          kind,
          language,
          moment(last_seen_at),
          display_name,
        ],
      });
    });

  addImport(account, '/accounts/import', summarise)
    .description('add accounts from a CSV file or a plain list, when accounts.source is manual')
    .option('--include-erased', 'also add people who were erased');

  account
    .command('erase')
    .description("remove a person's data, the proof of their agreements included")
    .argument(...USER_ARGUMENT)
    .option('--dry-run', 'show what would be removed and what would remain')
    .option('--yes', 'do not ask for confirmation')
    .option(...JSON_FLAG)
    .action(erase);
}

function summarise({ added, changed, unchanged }: AccountImport): string {
  return `${count(added, 'account')}; ${count(changed)} changed, ${count(unchanged)} unchanged`;
}

async function erase(
  user: string,
  options: ReportOptions & { yes?: boolean; dryRun?: boolean },
  command: Command,
): Promise<void> {
  const asking = !options.yes && !options.dryRun;
  if (asking && !process.stdin.isTTY) {
    command.error('error: erasing cannot be undone, and there is no terminal to confirm on. Add --yes.');
  }
  const client = await clientOf(command);
  const path = `${accountPath(user)}/erase`;
  if (asking) {
    const plan = await client.post<Erasure>(path, { dry_run: true });
    const question = `Erase ${plan.user_id} (${describeRows(plan)})? This cannot be undone. [y/N] `;
    if (!(await confirm([...describeRemains(plan, 'Would remain'), question].join('\n'))))
      throw new HeraldError('Nothing was erased.');
  }
  const [erased, remains] = options.dryRun ? ['Would erase', 'Would remain'] : ['Erased', 'Remains'];
  report(options, await client.post<Erasure>(path, { dry_run: options.dryRun }), (erasure) => [
    `${erased} ${erasure.user_id} (${describeRows(erasure)}).`,
    ...describeRemains(erasure, remains),
  ]);
}

// A service of an earlier release sends no `remaining`.
function describeRemains({ remaining = [] }: Erasure, heading: string): string[] {
  return [
    `${heading}:`,
    ...remaining.map(({ place, rows, notices, reason }) => {
      const which = notices
        ? ` (notice ${notices.join(', ')}${rows > notices.length ? ' and more' : ''})`
        : '';
      return `- ${count(rows, 'row')} in ${place}${which}: ${reason}.`;
    }),
    '- A salted hash of the id, so that sweeps and imports do not bring them back.',
    '- Their account and notice room on the homeserver, and whatever logs, exports and backups hold.',
  ];
}

function describeRows({ removed }: Erasure): string {
  const tables = Object.entries(removed).map(([table, rows]) => `${count(rows, 'row')} in ${table}`);
  return tables.join(', ') || 'no rows are left';
}
