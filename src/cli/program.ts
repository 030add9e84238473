import { setFlagsFromString } from 'node:v8';
import { Command, CommanderError } from 'commander';
import { addAccount } from './account.ts';
import { addAudit } from './audit.ts';
import { addBackup } from './backup.ts';
import { addConsent } from './consent.ts';
import { configOf } from './context.ts';
import { addDoctor } from './doctor.ts';
import { addInit } from './init.ts';
import { addNotice } from './notice.ts';
import { addPolicy } from './policy.ts';
import { addRooms } from './rooms.ts';
import { addSend } from './send.ts';
import { addShell } from './shell.ts';
import { addStatus } from './status.ts';
import { codeOf, HeraldError } from '../runtime/errors.ts';
import { packageVersion } from '../runtime/package.ts';

export function createProgram(): Command {
  const program = new Command('herald')
    .description('Server notices and policy consent for a Matrix homeserver')
    .version(packageVersion())
    .option('-c, --config <file>', 'the config file', 'config.yaml')
    .configureHelp({ showGlobalOptions: true })
    .showHelpAfterError('(add --help for usage)')
    .exitOverride();

  for (const add of [
    addInit,
    addServe,
    addDoctor,
    addStatus,
    addSend,
    addNotice,
    addShell,
    addPolicy,
    addConsent,
    addAccount,
    addRooms,
    addAudit,
    addBackup,
  ])
    add(program);

  return program;
}

function addServe(program: Command): void {
  program
    .command('serve')
    .description('run the service until it is stopped')
    .action(async () => {
      // With memory to spare, V8 lets the heap reach four times what is live before it collects. The flag holds only
      // from the next collection, so it is set before the service's code is loaded.
      setFlagsFromString('--heap-growing-percent=30');
      const { serveUntilSignalled } = await import('./serve.ts');
      await serveUntilSignalled(() => configOf(program));
    });
}

/** Runs the command that the process was started with. */
export async function runProgram(): Promise<void> {
  // `herald ... | head` closes the pipe early, which is no failure.
  process.stdout.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') throw error;
    process.exit();
  });

  try {
    await createProgram().parseAsync();
  } catch (error) {
    if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
    else if (error instanceof HeraldError) {
      process.stderr.write(`${error.message}\n`);
      process.exitCode = 1;
    } else throw error;
  }
}
