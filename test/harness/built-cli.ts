import { randomUUID } from 'node:crypto';
import { existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../scripts/run.js';
import { reapAtExit } from './leftovers.ts';
import { outputOf } from './subprocess.ts';

let built: Promise<string> | undefined;

/** The path of `main.js` in this run's private build, which is made on first use. */
export function builtCli(): Promise<string> {
  return (built ??= build());
}

async function build(): Promise<string> {
  const shared = process.env.HERALD_BUILD_DIR;
  if (shared && existsSync(shared)) return join(shared, 'main.js');
  const own = join(ROOT, `.build-${randomUUID()}`);
  reapAtExit({ path: own });
  await outputOf(process.execPath, [join(ROOT, 'scripts/build.js'), own]);
  if (!shared) return join(own, 'main.js');
  try {
    renameSync(own, shared);
  } catch (error) {
    const anotherWorkerFinishedFirst = existsSync(shared);
    if (!anotherWorkerFinishedFirst) throw error;
  }
  return join(shared, 'main.js');
}
