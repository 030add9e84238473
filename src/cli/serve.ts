import type { Command } from 'commander';
import { configOf } from './context.ts';

export function addServe(program: Command): void {
  program
    .command('serve')
    .description('run the service until it is stopped')
    .action(async (_options: unknown, command: Command) => {
      const { serveUntilSignalled } = await import('./serve-run.ts');
      await serveUntilSignalled(() => configOf(command));
    });
}
