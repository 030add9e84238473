import { spawnSync } from 'node:child_process';
import { expect, test } from '@jest/globals';

test('the reference of commands is up to date', () => {
  const args = ['--import', 'tsx', 'scripts/command-docs.ts', '--check'];
  const { status, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' });
  expect(stderr).not.toContain('is stale');
  expect(status).toBe(0);
});
