import { join } from 'node:path';
import { ROOT } from '../../scripts/run.js';
import { oncePerRun } from './once-per-run.ts';
import { outputOf } from './subprocess.ts';

let built: Promise<string> | undefined;

/** The path of `main.js` in this run's private build, which is made on first use. */
export async function builtCli(): Promise<string> {
  // Benchmarks run what is shipped, as does the test of the installed package.
  const flags = process.env.HERALD_TEST_RUN ? ['--whole'] : [];
  built ??= oncePerRun('cli', (folder) =>
    outputOf(process.execPath, [join(ROOT, 'scripts/build.js'), folder, ...flags]),
  );
  return join(await built, 'main.js');
}
