import { spawn } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { installPackages } from './install-packages.js';
import { ROOT } from './run.js';

installPackages();

// The harness builds here when a test first needs the CLI, so that runs side by side share nothing.
const buildDir = join(ROOT, `.build-${process.pid}`);
const flags = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning'];
const jest = spawn(process.execPath, [...flags, 'node_modules/jest/bin/jest.js', ...process.argv.slice(2)], {
  cwd: ROOT,
  stdio: 'inherit',
  env: { ...process.env, HERALD_BUILD_DIR: buildDir },
});
for (const signal of /** @type {const} */ (['SIGINT', 'SIGTERM', 'SIGHUP'])) {
  process.on(signal, () => jest.kill(signal));
}
jest.on('exit', (code) => {
  rmSync(buildDir, { recursive: true, force: true });
  process.exit(code ?? 1);
});
