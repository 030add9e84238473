import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, test } from '@jest/globals';
import { ROOT } from '../../scripts/run.js';
import { runCommand, temporaryFolder } from '../harness/index.ts';

const importing = (path: string) =>
  `import { value as other } from '${path}';\nexport const value = [other];`;
const LAYER = 'import-x/no-restricted-paths';

const FILES: Record<string, [source: string, ...brokenRules: string[]]> = {
  'cli/leaf.ts': ['export const value = 1;'],
  'rooms/leaf.ts': ['export const value = 1;'],
  'http/leaf.ts': ['export const value = 1;'],
  'matrix/leaf.ts': ['export const value = 1;'],
  'db/leaf.ts': ['export const value = 1;'],
  'cli/down.ts': [importing('../db/leaf.ts')],
  'consent/across.ts': [importing('../rooms/leaf.ts')],
  'rooms/up.ts': [importing('../cli/leaf.ts'), LAYER],
  'http/up.ts': [importing('../rooms/leaf.ts'), LAYER],
  'matrix/up.ts': [importing('../http/leaf.ts'), LAYER],
  'config/up.ts': [importing('../matrix/leaf.ts'), LAYER],
  'log.ts': [importing('./db/leaf.ts'), LAYER],
  'db/lazy.ts': ["export const value = import('../cli/leaf.ts');", LAYER],
  'notices/cycle.ts': [importing('../delivery/cycle.ts'), 'import-x/no-cycle'],
  'delivery/cycle.ts': [importing('../notices/cycle.ts'), 'import-x/no-cycle'],
  'stray/leaf.ts': ['export const value = 1;', 'no-restricted-syntax'],
  'db/loose.ts': ['export const value: any = 1;', '@typescript-eslint/no-explicit-any'],
  'db/bare.ts': ['function act() {}\nact();', '@typescript-eslint/explicit-function-return-type'],
};

test('the linter refuses upward imports, cycles and missing types, and allows the rest', async () => {
  const project = temporaryFolder('lint').path;
  for (const file of ['eslint.config.js', 'package.json']) cpSync(join(ROOT, file), join(project, file));
  symlinkSync(join(ROOT, 'node_modules'), join(project, 'node_modules'));
  for (const [file, [source]] of Object.entries(FILES)) {
    mkdirSync(dirname(join(project, 'src', file)), { recursive: true });
    writeFileSync(join(project, 'src', file), source);
  }

  const { stdout } = await runCommand('node_modules/.bin/eslint', ['--format', 'json', 'src'], {
    cwd: project,
  });

  const results: { filePath: string; messages: { ruleId: string }[] }[] = JSON.parse(stdout);
  const broken = results.map(({ filePath, messages }) => [
    relative(join(project, 'src'), filePath),
    messages.map(({ ruleId }) => ruleId),
  ]);
  const expected = Object.entries(FILES).map(([file, [, ...rules]]) => [file, rules]);
  expect(Object.fromEntries(broken)).toEqual(Object.fromEntries(expected));
});
