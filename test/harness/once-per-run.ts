import { randomUUID } from 'node:crypto';
import { existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../scripts/run.js';
import { reapAtExit } from './leftovers.ts';

/**
 * A folder that is slow to fill, shared by all the test files of a run. It lies directly under the package root,
 * as a build must.
 */
export async function oncePerRun(name: string, fill: (folder: string) => Promise<unknown>): Promise<string> {
  const run = process.env.HERALD_TEST_RUN;
  const shared = run && join(ROOT, `.build-${run}-${name}`);
  if (shared && existsSync(shared)) return shared;
  const own = join(ROOT, `.build-${randomUUID()}`);
  reapAtExit({ path: own });
  await fill(own);
  if (!shared) return own;
  try {
    renameSync(own, shared);
  } catch (error) {
    const anotherWorkerFinishedFirst = existsSync(shared);
    if (!anotherWorkerFinishedFirst) throw error;
  }
  return shared;
}
