import type { Command } from 'commander';
import type { InitOptions } from './init/run.ts';

export function addInit(program: Command): void {
  program
    .command('init')
    .description('write a config, registration files with fresh secrets, and an example policy')
    .option('--server-name <name>', 'the part of a user id after the colon, such as example.org')
    .option('--homeserver-url <url>', 'where Herald reaches the homeserver, such as http://127.0.0.1:8008')
    .option(
      '--from-synapse <paths...>',
      "carry over Synapse's notices and consent settings from its config files and folders",
    )
    .option('--module', "use Herald's Synapse module instead of a second registration (recommended)")
    .option('--dir <dir>', 'the folder to write to', '.')
    .action(
      async (options: Partial<InitOptions> & { dir: string; fromSynapse?: string[] }, command: Command) => {
        const { runInit, usageProblem } = await import('./init/run.ts');
        const { serverName, homeserverUrl, fromSynapse } = options;
        const refuse = (problem: string): never => command.error(`error: ${problem}`, { exitCode: 2 });
        const problem = usageProblem(options);
        if (problem) refuse(problem);
        if (fromSynapse) {
          const { runTakeover } = await import('./init/takeover.ts');
          process.stdout.write(runTakeover({ ...options, fromSynapse }));
        } else if (serverName && homeserverUrl)
          process.stdout.write(runInit({ ...options, serverName, homeserverUrl }));
        else refuse('give both --server-name and --homeserver-url, or --from-synapse');
      },
    );
}
