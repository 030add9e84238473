import type { Command } from 'commander';
import type { AuditEntry } from '../http/audit-log.ts';
import { clientOf } from './context.ts';
import { printList, type ListOptions } from './listing.ts';
import { JSON_FLAG, moment } from './output.ts';

export function addAudit(program: Command): void {
  program
    .command('audit')
    .description('list who did what through commands, the admin API and the console, newest first')
    .option('--actor <name>', 'only what the token or console user of this name did')
    .option('--user <user>', 'only what concerned this user')
    .option('--limit <count>', 'how many to list', '100')
    .option('--from <id>', 'start with the entry before this one')
    .option('--all', 'list every entry; with --json, as one object per line')
    .option(...JSON_FLAG)
    .action(async (options: ListOptions & { actor?: string; user?: string }, command: Command) =>
      printList<AuditEntry>(await clientOf(command), options, {
        path: '/audit',
        query: { actor: options.actor, user: options.user },
        headings: ['Id', 'When', 'Who', 'Role', 'Action', 'Result', 'User', 'Details'],
        cells: ({ id, at, actor, role, action, status, subject, details }) => [
          String(id),
          moment(at),
          actor,
          role,
          action,
          String(status ?? 'unknown'),
          subject,
          Object.entries(details)
            .map(([name, value]) => `${name}=${value}`)
            .join(' '),
        ],
      }),
    );
}
