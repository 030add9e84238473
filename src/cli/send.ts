import { Option, type Command } from 'commander';
import { clientOf } from './context.ts';
import {
  checkMessageOptions,
  once,
  readersOfInput,
  requireOne,
  withMessageOptions,
  withWaitOptions,
  type SendOptions,
} from './send-options.ts';

const GLOB_OF_EVERYONE = /^@?\*+(:.*)?$/;

export function addSend(program: Command): void {
  const command = program
    .command('send')
    .description('send a notice to one, some or all users')
    .argument('[users...]', 'localparts or full user ids')
    .option('--all', 'send to everyone')
    .option('--match <glob>', 'send to localparts or full ids that match, with * and ?', once)
    .option('--users-file <file>', 'send to the users in a list or CSV file, or - for standard input', once)
    .option('--active-within <length>', 'only those seen this recently, such as 30d', once)
    .option('--behind <policy>', 'only those who have yet to accept this policy', once);
  withMessageOptions(command)
    .option('--at <time>', 'send later, such as "2030-01-31 09:00" or +2h', once)
    .option('--until <time>', 'also send to accounts made before then, and to nobody afterwards', once)
    .option('--pin', 'pin it in the room, until --until or until it is cancelled')
    .addOption(
      new Option('--dry-run', 'show the message, the count and the time; send nothing').conflicts('wait'),
    )
    .option('--yes', 'do not ask before sending to everyone');
  withWaitOptions(command).action(async (users: string[], options: SendOptions) => {
    requireOne(command, 'whom to send to', {
      'user names': users[0],
      '--all': options.all,
      '--match': options.match,
      '--users-file': options.usersFile,
    });
    checkMessageOptions(command, options);
    const ask = shouldAsk(command, options);
    const { send } = await import('./send-run.ts');
    await send(await clientOf(command), users, options, ask);
  });
}

function shouldAsk(command: Command, options: SendOptions): boolean {
  const everyone = options.all ?? GLOB_OF_EVERYONE.test(options.match ?? '');
  if (!everyone || options.yes || options.dryRun) return false;
  if (readersOfInput(options) === 0) return process.stdin.isTTY;
  if (process.stderr.isTTY) {
    command.error(
      'error: standard input holds the message, so sending to everyone cannot be confirmed. Add --yes.',
    );
  }
  return false;
}
