import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import type { Command } from 'commander';
import { HeraldError } from '../runtime/errors.ts';
import { clientOf } from './context.ts';
import { print, shellFunctions, shellHelp } from './shell-functions.ts';

export function addShell(program: Command): void {
  program
    .command('shell')
    .description('call the admin API from a JavaScript prompt, or from code on standard input')
    .option('-e, --eval <code>', 'run this code, print its last value and exit')
    .addHelpText('after', () => `\nIn scope:\n${shellHelp()}`)
    .action(shell);
}

async function shell(options: { eval?: string }, command: Command): Promise<void> {
  const client = await clientOf(command);
  // So that printing the environment does not put it on a shared screen.
  delete process.env.HERALD_TOKEN;
  Object.assign(globalThis, shellFunctions(client), { require: createRequire(resolve('shell.js')) });

  if (options.eval === undefined && process.stdin.isTTY) {
    const { runPrompt } = await import('./shell-prompt.ts');
    print(`Herald at ${client.url}. help() lists the functions; Ctrl+D leaves.`);
    return runPrompt();
  }
  const { runScript } = await import('./shell-script.ts');
  const { decodeText } = await import('../text/decode.ts');
  const code =
    options.eval ?? decodeText(await buffer(process.stdin), 'The script', { onGuess: console.warn });
  try {
    const value = await runScript(code);
    if (value !== undefined) print(value);
  } catch (cause) {
    throw cause instanceof HeraldError ? cause : new HeraldError(String(cause), { cause });
  }
}
