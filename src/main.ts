import { Command, CommanderError } from 'commander';
import { addAccount } from './cli/account.ts';
import { addAudit } from './cli/audit.ts';
import { addBackup } from './cli/backup.ts';
import { addConsent } from './cli/consent.ts';
import { addDoctor } from './cli/doctor.ts';
import { addInit } from './cli/init.ts';
import { addNotice } from './cli/notice.ts';
import { addPolicy } from './cli/policy.ts';
import { addRooms } from './cli/rooms.ts';
import { addSend } from './cli/send.ts';
import { addServe } from './cli/serve.ts';
import { addShell } from './cli/shell.ts';
import { addStatus } from './cli/status.ts';
import { codeOf, HeraldError } from './runtime/errors.ts';
import { packageVersion } from './runtime/package.ts';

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

// `herald ... | head` closes the pipe early, which is no failure.
process.stdout.on('error', (error) => {
  if (codeOf(error) !== 'EPIPE') throw error;
  process.exit();
});

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
  else if (error instanceof HeraldError) {
    process.stderr.write(`${error.message}\n`);
    process.exitCode = 1;
  } else throw error;
}
