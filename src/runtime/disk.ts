import { closeSync, constants, fchmodSync, fsyncSync, lstatSync, openSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from './errors.ts';

const WINDOWS = process.platform === 'win32';

/** Makes a new or changed name in the folder survive a power cut. Windows has no way to, and no need. */
export function syncFolder(folder: string): void {
  if (!WINDOWS) ignoringOthersFiles(() => withOpen(folder, constants.O_RDONLY, fsyncSync));
}

/**
 * Gives folders mode 700 and files mode 600, and never follows a link. What had another mode was not written with
 * care, so it is also synced.
 */
export function secureTree(path: string, { syncAll = false } = {}): void {
  const found = lstatSync(path);
  const isFolder = found.isDirectory();
  if (isFolder) for (const name of readdirSync(path)) secureTree(join(path, name), { syncAll });
  else if (!found.isFile()) return;
  const mode = isFolder ? 0o700 : 0o600;
  // Windows has no modes, and syncs only files that are open for writing.
  if (WINDOWS) {
    if (syncAll && !isFolder) withOpen(path, constants.O_RDWR, fsyncSync);
  } else if (syncAll || (found.mode & 0o777) !== mode) {
    withOpen(path, constants.O_RDONLY | constants.O_NOFOLLOW, (descriptor) => {
      fsyncSync(descriptor);
      ignoringOthersFiles(() => fchmodSync(descriptor, mode));
    });
  }
}

/** Skips a step that only the file's owner may take. */
export function ignoringOthersFiles(step: () => void): void {
  try {
    step();
  } catch (error) {
    if (!['EPERM', 'EACCES'].includes(codeOf(error) ?? '')) throw error;
  }
}

function withOpen(path: string, flags: number, use: (descriptor: number) => void): void {
  const descriptor = openSync(path, flags);
  try {
    use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
