import type { Command } from 'commander';
import type { InitOptions } from './init/run.ts';

export function addInit(program: Command): void {
  program
    .command('init')
    .description('write a config, registration files with fresh secrets, and an example policy')
    .requiredOption('--server-name <name>', 'the part of a user id after the colon, such as example.org')
    .requiredOption(
      '--homeserver-url <url>',
      'where Herald reaches the homeserver, such as http://127.0.0.1:8008',
    )
    .option('--dir <dir>', 'the folder to write to', '.')
    .action(async (options: InitOptions, command: Command) => {
      const { runInit, usageProblem } = await import('./init/run.ts');
      const problem = usageProblem(options);
      if (problem) command.error(`error: ${problem}`, { exitCode: 2 });
      process.stdout.write(runInit(options));
    });
}
