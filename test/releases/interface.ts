// Lists what users of a build can rely on, one promise to a line.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { synapsePython } from '../../scripts/install-synapse.js';
import type { Herald } from '../harness/herald.ts';
import { successOf } from '../harness/request.ts';
import { outputOf, startServer } from '../harness/subprocess.ts';
import type { Build } from './build.ts';
import { fieldsIn, type Schema } from './fields.ts';
import type { Story } from './story.ts';

interface Content {
  content?: Record<string, { schema: Schema }>;
}
interface Operation {
  'x-role': string;
  parameters?: { name: string; in: string; required?: boolean; schema: Schema }[];
  requestBody?: Content;
  responses: Record<string, Content>;
}
interface OpenApi {
  paths: Record<string, Record<string, Operation>>;
}

/** This starts the story's Herald again, so save what that stored first. */
export async function readInterface(build: Build, story: Story): Promise<string[]> {
  const lines = [
    ...(await commandsUnder(build.main, [])),
    ...fieldsIn(
      JSON.parse(readFileSync(join(build.root, 'config/config.schema.json'), 'utf8')),
      'input',
      'config ',
    ),
    ...(await routesOf(build.main, story.deployment.herald)),
    ...story.seen,
    ...(await moduleSettingsOf(build.root)),
    ...providerTypesOf(build.root),
    ...migrationsOf(build.root),
  ];
  return [...new Set(lines.map((line) => line.trim()))].sort();
}

async function commandsUnder(main: string, command: string[]): Promise<string[]> {
  const help = await outputOf(process.execPath, [main, ...command, '--help']);
  const name = ['command', 'herald', ...command].join(' ');
  // An entry goes on over the lines that are indented further.
  const entries = (title: string): string[] =>
    (new RegExp(`^${title}:\\n((?:.+\\n)+)`, 'm').exec(help)?.[1] ?? '').split(/\n(?! {3})/).filter(Boolean);

  const lines = [
    name,
    ...entries('Options').flatMap((entry) => flagsIn(entry).map((flag) => `${name} ${flag}`)),
  ];
  for (const entry of entries('In scope'))
    lines.push(
      ...[...(entry.split(/ {2,}/)[0] ?? '').matchAll(/(\w+)\(/g)].map(([, each]) => `${name} ${each}()`),
    );
  for (const entry of entries('Commands')) {
    const [child = ''] = entry.trim().split(/[ |]/);
    if (child !== 'help') lines.push(...(await commandsUnder(main, [...command, child])));
  }
  return lines;
}

function flagsIn(entry: string): string[] {
  const [usage = ''] = entry.trim().split(/ {2,}/);
  const flags = usage.match(/(?<=^|, )--?[\w-]+/g) ?? [];
  const choices = /\(choices:([^)]*?)(,\s+default|\))/.exec(entry)?.[1]?.match(/"[^"]*"/g) ?? [];
  const value = /[<[]/.test(usage) ? ' VALUE' : '';
  return flags.flatMap((flag) => [flag + value, ...choices.map((choice) => `${flag} ${choice}`)]);
}

async function routesOf(main: string, herald: Herald): Promise<string[]> {
  const logPath = join(herald.dir, 'routes.log');
  const readDocument = (): Promise<OpenApi> => successOf(herald.api<OpenApi>('GET', '/openapi.json'));
  const hook = new URL('./print-routes.js', import.meta.url).href;
  const server = await startServer(process.execPath, ['--import', hook, main, 'serve'], {
    name: 'Herald',
    cwd: herald.dir,
    logPath,
    ready: readDocument,
  });
  const { paths } = await readDocument().finally(() => server.end('SIGKILL'));

  const printed = readFileSync(logPath, 'utf8').matchAll(/^route (\d+) (?!HEAD)(.*)$/gm);
  const routes = [...printed].map(([, port, route = '']) => {
    const listener = herald.publicUrl.endsWith(`:${port}`) ? 'public' : 'internal';
    return `route ${listener} ${route.replace(/:\w+/g, ':')}`;
  });
  const operations = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).flatMap(([method, operation]) =>
      fieldsOfOperation(operation).map((field) => `api ${method.toUpperCase()} ${path} ${field}`),
    ),
  );
  return [...routes, ...operations];
}

function fieldsOfOperation({ parameters = [], requestBody, responses, ...rest }: Operation): string[] {
  const within = ({ content = {} }: Content, side: 'input' | 'output', name: string): string[] =>
    Object.entries(content).flatMap(([type, { schema }]) => [
      `${name} as ${type}`,
      ...fieldsIn(schema, side, name),
    ]);
  return [
    `role ${rest['x-role']}`,
    ...parameters.flatMap(({ name, in: place, required, schema }) =>
      fieldsIn({ properties: { [name]: schema }, required: required ? [name] : [] }, 'input', place),
    ),
    ...within(requestBody ?? {}, 'input', 'body'),
    ...Object.entries(responses)
      .filter(([status]) => status.startsWith('2'))
      .flatMap(([status, reply]) => within(reply, 'output', status)),
  ];
}

async function moduleSettingsOf(root: string): Promise<string[]> {
  const script = `import herald_synapse
print(*(name for name, value in vars(herald_synapse).items() if isinstance(value, type)), *herald_synapse.config.KEYS)`;
  const names = await outputOf(synapsePython(), ['-B', '-c', script], { cwd: join(root, 'synapse-module') });
  return names.split(' ').map((name) => `module ${name}`);
}

function providerTypesOf(root: string): string[] {
  const text = readFileSync(join(root, 'config/providers/types.d.ts'), 'utf8');
  return ts
    .createSourceFile('types.d.ts', text, ts.ScriptTarget.Latest, true)
    .statements.flatMap((statement) => {
      if (ts.isTypeAliasDeclaration(statement)) return `provider ${statement.name.text}`;
      if (!ts.isInterfaceDeclaration(statement)) return [];
      return statement.members.map(
        ({ name, questionToken }) =>
          `provider ${statement.name.text}.${name?.getText() ?? 'new'}${questionToken ? '?' : ''}`,
      );
    });
}

/** A released migration never changes, since servers have run it already. */
function migrationsOf(root: string): string[] {
  const folder = join(root, 'src/db/migrations');
  return readdirSync(folder).map(
    (name) =>
      `migration ${name} ${createHash('sha256')
        .update(readFileSync(join(folder, name)))
        .digest('hex')}`,
  );
}
