import { spawn } from 'node:child_process';
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { installPackages } from './install-packages.js';
import { ROOT } from './run.js';
import { PLAIN_WASM } from './test-flags.js';

// `--quick` runs the unit tests and these storage tests, which hold the rules. Keep it under a minute on two cores.
const RULES = [
  'asking',
  'behind',
  'delivery-model',
  'dispatcher',
  'erasure',
  'following-up',
  'jobs',
  'outbox',
  'proof',
  'publish',
  'relay',
  'rooms',
];
const QUICK = ['test/unit/', ...RULES.map((name) => `test/storage/${name}.test.ts`)];

installPackages();

const quick = process.argv[2] === '--quick';
const args = quick ? [...QUICK, ...process.argv.slice(3)] : process.argv.slice(2);

// The harness names its folders after the run, so that runs side by side share nothing.
const run = String(process.pid);
const flags = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning', ...PLAIN_WASM];
const jest = spawn(process.execPath, [...flags, 'node_modules/jest/bin/jest.js', ...args], {
  cwd: ROOT,
  stdio: 'inherit',
  env: { ...process.env, HERALD_TEST_RUN: run, ...(quick && { HERALD_TEST_DATABASE: 'postgres' }) },
});
for (const signal of /** @type {const} */ (['SIGINT', 'SIGTERM', 'SIGHUP'])) {
  process.on(signal, () => jest.kill(signal));
}
jest.on('exit', (code) => {
  for (const name of readdirSync(ROOT)) {
    if (name.startsWith(`.build-${run}-`)) rmSync(join(ROOT, name), { recursive: true, force: true });
  }
  process.exit(code ?? 1);
});
