import type { Command } from 'commander';
import type { Summary } from '../integrations/backup/format.ts';
import { configOf } from './context.ts';
import { count } from '../text/count.ts';
import { JSON_FLAG, moment, report, type ReportOptions } from './output.ts';

export function addBackup(program: Command): void {
  program
    .command('backup')
    .description('save the whole database to a file, while the service runs or not')
    .argument('<file>', 'the file to write')
    .option('--overwrite', 'replace the file, once the new backup is complete')
    .option(...JSON_FLAG)
    .action(async (file: string, options: ReportOptions & { overwrite?: boolean }, command: Command) => {
      const { backUp } = await import('./backup-files.ts');
      const summary = await backUp(command, file, options.overwrite);
      report(options, summary, () => [`Saved ${contents(summary)} to ${file}.`]);
    });
  program
    .command('restore')
    .description('load a backup into the database that the config names, which must be empty')
    .argument('<file>', 'a file that `herald backup` wrote')
    .option(...JSON_FLAG)
    .action(async (file: string, options: ReportOptions, command: Command) => {
      const { restore } = await import('./backup-files.ts');
      const summary = await restore(await configOf(command), file);
      report(options, summary, () => [`Restored ${contents(summary)}, as of ${moment(summary.created_at)}.`]);
    });
}

function contents({ tables }: Summary): string {
  const { accounts = 0, ledger = 0, documents = 0, notices = 0 } = tables;
  const entries = `${count(ledger)} ledger ${ledger === 1 ? 'entry' : 'entries'}`;
  return `${entries}, ${count(accounts, 'account')}, ${count(documents, 'document')} and ${count(notices, 'notice')}`;
}
