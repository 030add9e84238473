import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, test } from '@jest/globals';
import { ROOT } from '../../scripts/run.js';
import { runCommand, temporaryFolder } from '../harness/index.ts';

const importing = (path: string) =>
  `import { value as other } from '${path}';\nexport const value = [other];`;
const LEAF = ['export const value = 1;'];

const FILES = {
  'cli/leaf.ts': LEAF,
  'core/rooms/index.ts': LEAF,
  'core/rooms/leaf.ts': LEAF,
  'http/leaf.ts': LEAF,
  'db/leaf.ts': LEAF,
  'cli/down.ts': [importing('../core/rooms/leaf.ts')],
  'core/consent/down.ts': [importing('../rooms/index.ts')],
  'core/consent/inside.ts': [importing('../rooms/leaf.ts'), 'inside'],
  'core/consent/web.ts': [importing('../../http/leaf.ts'), 'http'],
  'core/accounts/sideways.ts': [importing('../rooms/index.ts'), 'upward'],
  'http/up.ts': [importing('../core/rooms/index.ts'), 'upward'],
  'db/lazy.ts': ["export const value = import('../cli/leaf.ts');", 'upward'],
  'db/types.ts': ["export type * from '../cli/leaf.ts';", 'upward'],
  // No file is in a cycle here, only the three folders.
  'db/a/leaf.ts': LEAF,
  'db/b/leaf.ts': LEAF,
  'db/c/leaf.ts': LEAF,
  'db/a/on.ts': [importing('../b/leaf.ts'), 'cycle'],
  'db/b/on.ts': [importing('../c/leaf.ts'), 'cycle'],
  'db/c/on.ts': [importing('../a/leaf.ts'), 'cycle'],
  'db/d/on.ts': [importing('../a/leaf.ts')],
  'db/d/up.ts': [importing('../leaf.ts')],
  'text/one.ts': [importing('./other.ts'), 'import-x/no-cycle'],
  'text/other.ts': [importing('./one.ts'), 'import-x/no-cycle'],
  'stray/leaf.ts': [...LEAF, 'unplaced'],
  'db/loose.ts': ['export const value: any = 1;', '@typescript-eslint/no-explicit-any'],
  'db/bare.ts': ['function act() {}\nact();', '@typescript-eslint/explicit-function-return-type'],
  'db/floating.ts': [
    'async function act(): Promise<void> {}\nact();',
    '@typescript-eslint/no-floating-promises',
  ],
};

test('the linter refuses upward imports, cycles, floating promises and missing types, and allows the rest', async () => {
  const project = temporaryFolder('lint').path;
  for (const file of [
    'eslint.config.js',
    'package.json',
    'tsconfig.json',
    'test/tsconfig.json',
    'scripts/lint',
  ])
    cpSync(join(ROOT, file), join(project, file), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(project, 'node_modules'));
  for (const [file, [source]] of Object.entries(FILES)) {
    mkdirSync(dirname(join(project, 'src', file)), { recursive: true });
    writeFileSync(join(project, 'src', file), source);
  }

  const { stdout } = await runCommand('node_modules/.bin/eslint', ['--format', 'json', 'src'], {
    cwd: project,
  });

  const results = JSON.parse(stdout);
  const broken = results.map(({ filePath, messages }) => [
    relative(join(project, 'src'), filePath),
    messages.map(({ ruleId, messageId }) => (ruleId === 'herald/imports' ? messageId : ruleId)),
  ]);
  const expected = Object.entries(FILES).map(([file, [, ...rules]]) => [file, rules]);
  expect(Object.fromEntries(broken)).toEqual(Object.fromEntries(expected));
});
