import { createHash } from 'node:crypto';
import { chmodSync, lstatSync, realpathSync, rmSync, statSync } from 'node:fs';
import { connect, createServer, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { codeOf, HeraldError } from '../runtime/errors.ts';

const MAX_SOCKET_PATH_BYTES = 100;

export class FolderInUse extends HeraldError {}

/**
 * Keeps a second process out of a folder, and returns the function that unlocks it. The lock is a listening
 * socket: unlike a pid or a timestamp, it ends with a killed process and lasts through a frozen one.
 */
export async function lockFolder(folder: string): Promise<() => Promise<void>> {
  const path = socketPath(realpathSync(folder));
  const turn = await takeTurn(folder);
  const server = await listen(path)
    .catch(async (error: unknown) => {
      if (codeOf(error) !== 'EADDRINUSE') throw error;
      if (process.platform !== 'win32' && lstatSync(path, { throwIfNoEntry: false })?.isSocket() === false)
        throw new HeraldError(
          `${path} is not Herald's lock. Move it, or set \`database\` to another folder.`,
        );
      if (await isHeld(path)) throw inUse(folder);
      rmSync(path, { force: true });
      return listen(path);
    })
    .finally(() => turn?.close());
  if (process.platform !== 'win32') chmodSync(path, 0o600);
  return () => new Promise((resolve) => server.close(() => resolve()));
}

/**
 * Two processes that both find a dead one's socket would each replace it, and both hold the lock. Linux's
 * abstract sockets leave no file behind, so one of those lets only one process try at a time.
 */
async function takeTurn(folder: string): Promise<Server | undefined> {
  if (process.platform !== 'linux') return undefined;
  const { dev, ino } = statSync(folder, { bigint: true });
  return listen(`\0herald-${dev}-${ino}`).catch((error: unknown) => {
    if (codeOf(error) === 'EADDRINUSE') throw inUse(folder);
    return undefined;
  });
}

function inUse(folder: string): FolderInUse {
  return new FolderInUse(
    `The database folder ${folder} is in use by another Herald process. ` +
      'Stop that one, or set `database` to a postgres:// URL to run several.',
  );
}

function socketPath(folder: string): string {
  const name = `herald-${createHash('sha256').update(folder).digest('hex').slice(0, 24)}`;
  if (process.platform === 'win32') return `\\\\.\\pipe\\${name}`;
  const inside = join(folder, 'lock');
  return Buffer.byteLength(inside) <= MAX_SOCKET_PATH_BYTES ? inside : join(tmpdir(), name);
}

function listen(path: string): Promise<Server> {
  return new Promise((resolve, reject) => {
    const server = createServer((socket) => socket.destroy()).unref();
    server.once('error', reject).listen(path, () => resolve(server));
  });
}

function isHeld(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(path, () => {
      socket.destroy();
      resolve(true);
    });
    socket.on('error', (error) => resolve(!['ECONNREFUSED', 'ENOENT'].includes(codeOf(error) ?? '')));
  });
}
