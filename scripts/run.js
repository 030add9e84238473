import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));

/**
 * Runs one set-up step with its output on standard error, and throws if it fails.
 * @param {string} command
 * @param {string[]} args
 * @param {string} [cwd]
 * @returns {void}
 */
export function run(command, args, cwd = ROOT) {
  const { status, signal, error } = spawnSync(command, args, { cwd, stdio: ['ignore', 2, 2] });
  if (status !== 0) {
    throw new Error(`${command} ${args.join(' ')} failed: ${error?.message ?? signal ?? `exit ${status}`}`);
  }
}
