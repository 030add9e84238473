import { spawn } from 'node:child_process';
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { installPackages } from './install-packages.js';
import { ROOT } from './run.js';
import { PLAIN_WASM } from './test-flags.js';

installPackages();

// The harness names its folders after the run, so that runs side by side share nothing.
const run = String(process.pid);
const flags = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning', ...PLAIN_WASM];
const jest = spawn(process.execPath, [...flags, 'node_modules/jest/bin/jest.js', ...process.argv.slice(2)], {
  cwd: ROOT,
  stdio: 'inherit',
  env: { ...process.env, HERALD_TEST_RUN: run },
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
