import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { z } from 'zod';
import { loadConfig } from '../../../src/config/load.ts';
import { packageFile } from '../../../src/runtime/package.ts';
import { scratch } from './scratch.ts';

function shipped(name: string): string {
  return readFileSync(packageFile(name), 'utf8');
}

function installExamples(secret: string): string {
  const config = shipped('config/config.example.yaml').replace(/^ +tag_registration:.*/m, '');
  const folder = scratch({
    'config.yaml': config.replaceAll('change-me', secret),
    'registration.yaml': shipped('registration.yaml.example').replaceAll('change-me', secret),
    'policies/en/1.0.md': shipped('config/policies/en/1.0.md'),
  });
  return join(folder, 'config.yaml');
}

test('the reference, JSON Schema and example registration are up to date', () => {
  const args = ['--import', 'tsx', 'scripts/config-docs/main.ts', '--check'];
  const { status, stderr } = spawnSync(process.execPath, args, { cwd: packageFile(''), encoding: 'utf8' });
  expect(stderr).not.toContain('is stale');
  expect(status).toBe(0);
});

test('the examples load once their placeholders are replaced, and not before', () => {
  expect(loadConfig(installExamples('0123456789abcdef')).server_notices.system_mxid_localpart).toBe(
    'notices',
  );
  expect(() => loadConfig(installExamples('change-me'))).toThrow(/4 problems:(\n.*is a placeholder.*){4}$/);
});

test('the JSON Schema accepts the example and secret files, and refuses an unknown key', () => {
  const schema = z.fromJSONSchema(
    JSON.parse(shipped('config/config.schema.json')) as z.core.JSONSchema.JSONSchema,
  );
  const example = parse(
    shipped('config/config.example.yaml').replaceAll('change-me', 'x'.repeat(16)),
  ) as object;
  expect(schema.safeParse({ ...example, database_path: 'url.txt' }).error).toBeUndefined();
  expect(schema.safeParse({ ...example, databse: 'data' }).success).toBe(false);
});
