import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import type { Command } from 'commander';
import { HeraldError } from '../runtime/errors.ts';
import { accountPath, withQuery, type AdminClient, type Query } from './admin-client.ts';
import { clientOf } from './context.ts';
import { table } from './output.ts';

type Operations = Record<string, Record<string, { summary: string; 'x-role': string }>>;

const HELP = table([
  ['status()', 'health and counts'],
  ["accounts({ match: 'a*' })", 'one page of accounts'],
  ['consent(user), link(user)', "a user's agreements; their personal link"],
  ['policies(), policy(id)', 'the policies; who has accepted one'],
  ['send(users, text, options)', 'send a notice to one user or a list'],
  ['notices(), notice(id)', 'one page of notices; how far one has got'],
  ['audit({ actor, user })', 'one page of who did what'],
  ['routes()', 'every route of the admin API'],
  ['get(path, query), post(path, body), del(path)', 'call any route'],
  ['each(path, query)', 'every item of a list, with `for await`'],
  ['print(value)', 'write text as it is, and all else as JSON'],
  ['client, require', "the admin client; Node's require"],
]).join('\n');

export function addShell(program: Command): void {
  program
    .command('shell')
    .description('call the admin API from a JavaScript prompt, or from code on standard input')
    .option('-e, --eval <code>', 'run this code, print its last value and exit')
    .addHelpText('after', `\nIn scope:\n${HELP}`)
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

function print(value: unknown): void {
  process.stdout.write(`${typeof value === 'string' ? value : JSON.stringify(value, null, 2)}\n`);
}

/** What the shell's user finds in scope. */
function shellFunctions(client: AdminClient): Record<string, unknown> {
  const get = (path: string, query?: Query): Promise<unknown> =>
    client.get(query ? withQuery(path, query) : path);
  return {
    client,
    print,
    get,
    post: (path: string, body?: unknown) => client.post(path, body),
    del: (path: string) => client.delete(path),
    async *each(path: string, query: Query = {}): AsyncGenerator<unknown> {
      for await (const items of client.pages(path, { limit: 1000, ...query })) yield* items;
    },
    status: () => get('/status'),
    accounts: (query?: Query) => get('/accounts', query),
    consent: (user: string) => get(`${accountPath(user)}/consent`),
    link: (user: string) => get(`${accountPath(user)}/consent-link`),
    policies: (query?: Query) => get('/policies', query),
    policy: (id: string) => get(`/policies/${encodeURIComponent(id)}/status`),
    send: (users: string | string[], body: string, options: object = {}) =>
      client.post('/notices', { users: [users].flat(), body, ...options }),
    notices: (query?: Query) => get('/notices', query),
    notice: (id: number) => get(`/notices/${encodeURIComponent(id)}`),
    audit: (query?: Query) => get('/audit', query),
    async routes(): Promise<void> {
      const { paths } = await client.get<{ paths: Operations }>('/openapi.json');
      const rows = Object.entries(paths).flatMap(([path, methods]) =>
        Object.entries(methods).map(([verb, each]) => [
          verb.toUpperCase(),
          path,
          each['x-role'],
          each.summary,
        ]),
      );
      print(table(rows).join('\n'));
    },
    help: () => print(HELP),
  };
}
