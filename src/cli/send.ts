import type { Command } from 'commander';
import { clientOf } from './context.ts';
import { count, JSON_FLAG, report, type ReportOptions } from './output.ts';

export function addSend(program: Command): void {
  program
    .command('send')
    .description('send a notice')
    .argument('<users...>', 'localparts or full user ids')
    .requiredOption('--body <text>', 'the message, as plain text')
    .option(...JSON_FLAG)
    .action(async (users: string[], options: ReportOptions & { body: string }, command: Command) => {
      const client = await clientOf(command);
      const notice = await client.post<{ id: number; recipients: number }>('/notices', {
        users,
        body: options.body,
      });
      report(options, notice, ({ id, recipients }) => [
        `Notice ${id} is queued for ${count(recipients, 'user')}.`,
      ]);
    });
}
