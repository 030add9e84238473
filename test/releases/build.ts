import { join } from 'node:path';
import { ROOT } from '../../scripts/run.js';
import { builtCli } from '../harness/built-cli.ts';
import { temporaryFolder } from '../harness/leftovers.ts';
import { outputOf } from '../harness/subprocess.ts';

export interface Build {
  /** The source tree. */
  root: string;
  /** The command. */
  main: string;
}

export async function thisBuild(): Promise<Build> {
  return { root: ROOT, main: await builtCli() };
}

/** Builds a commit outside the checkout, with the dependencies that it had. */
export async function buildOf(commit: string): Promise<Build> {
  const root = temporaryFolder('release').path;
  const archive = join(root, 'source.tar');
  await outputOf('git', ['archive', '--output', archive, commit], { cwd: ROOT });
  await outputOf('tar', ['-xf', archive], { cwd: root });
  await outputOf('npm', ['ci', '--include=dev'], { cwd: root });
  return { root, main: join(root, 'dist/main.js') };
}
