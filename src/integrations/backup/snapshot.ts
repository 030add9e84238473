// A backup reads every table in one transaction, which would hold the embedded database's only connection
// throughout. So it reads a copy of the database's files, with an engine of its own.
import { randomUUID } from 'node:crypto';
import { constants } from 'node:fs';
import { copyFile, mkdir, readdir, rm, stat, statfs, utimes } from 'node:fs/promises';
import { join } from 'node:path';
import { queryOne, type Database } from '../../db/database.ts';
import { connectDatabase } from '../../db/open.ts';
import { codeOf } from '../../runtime/errors.ts';
import type { Log } from '../../runtime/log.ts';

const DATA = 'postgres';
// Up to here, reading the tables is quicker than copying them.
const SMALL_BYTES = 2 ** 20;

interface Entry {
  isFolder: boolean;
  size: number;
  /** When its content or its name last changed. */
  changedAt: number;
}

/** A path in the database's folder that is removed at the next start, should a crash leave it behind. */
export function temporaryPath(folder: string): string {
  return join(folder, `backup-${randomUUID()}`);
}

/** Calls `read` with the embedded database in `folder` as it is now, while `db` goes on serving others. */
export async function withSnapshot(
  db: Database,
  folder: string,
  log: Log,
  read: (snapshot: Database) => Promise<void>,
): Promise<void> {
  if (await isSmall(db)) return read(db);
  if (!(await hasRoomForCopy(folder))) {
    log.warn(
      `The disk that holds ${folder} has no room for a copy of the database, so pages wait until this backup is ` +
        'done. Keep twice the size of that folder free.',
    );
    return read(db);
  }
  const path = temporaryPath(folder);
  try {
    const copy = new FolderCopy(join(folder, DATA), join(path, DATA));
    // Most of the copying happens while the database is in use.
    await copy.update();
    await copy.update();
    // No file changes while the connection is held. The copy is then as after a crash, with every commit in it.
    await db.transaction(() => copy.update());
    const snapshot = await connectDatabase(path, log);
    await read(snapshot).finally(() => snapshot.close());
  } finally {
    await rm(path, { recursive: true, force: true });
  }
}

async function isSmall(db: Database): Promise<boolean> {
  const { bytes } = await queryOne<{ bytes: number }>(
    db,
    `SELECT sum(pg_table_size(oid))::bigint AS bytes FROM pg_class
     WHERE relkind = 'r' AND relnamespace = current_schema()::regnamespace`,
  );
  return bytes <= SMALL_BYTES;
}

/** Twice the size, which leaves room for the backup itself and for the database to grow meanwhile. */
async function hasRoomForCopy(folder: string): Promise<boolean> {
  const entries = await entriesIn(join(folder, DATA));
  const { bavail, bsize } = await statfs(folder);
  return bavail * bsize >= 2 * [...entries.values()].reduce((sum, { size }) => sum + size, 0);
}

class FolderCopy {
  /** The `changedAt` of each entry when it was copied, or NaN if it must be copied again. */
  private readonly copied = new Map<string, number>();

  constructor(
    private readonly from: string,
    private readonly to: string,
  ) {}

  /** Copies what has changed since the last call, and removes what has gone. */
  async update(): Promise<void> {
    const startedAt = await this.timeOnDisk();
    const entries = await entriesIn(this.from);
    for (const name of this.copied.keys()) {
      if (entries.has(name)) continue;
      await rm(join(this.to, name), { recursive: true, force: true });
      this.copied.delete(name);
    }
    for (const [name, { isFolder, changedAt }] of entries) {
      if (this.copied.get(name) === changedAt) continue;
      const target = join(this.to, name);
      if (isFolder) await mkdir(target, { recursive: true, mode: 0o700 });
      else await copyFile(join(this.from, name), target, constants.COPYFILE_FICLONE).catch(ifGone);
      // A file that changed in this tick of the clock can change again and keep its time.
      this.copied.set(name, changedAt < startedAt ? changedAt : NaN);
    }
  }

  /** By the file system's clock, which may be coarser than the process's, or another machine's. */
  private async timeOnDisk(): Promise<number> {
    await mkdir(this.to, { recursive: true, mode: 0o700 });
    await utimes(this.to, new Date(), new Date());
    return (await stat(this.to)).ctimeMs;
  }
}

/** By relative path, each folder before what it holds. */
async function entriesIn(
  root: string,
  folder = '',
  found = new Map<string, Entry>(),
): Promise<Map<string, Entry>> {
  const names = (await readdir(join(root, folder)).catch(ifGone)) ?? [];
  await Promise.all(
    names.map(async (each) => {
      const name = join(folder, each);
      const stats = await stat(join(root, name)).catch(ifGone);
      if (!stats) return;
      found.set(name, { isFolder: stats.isDirectory(), size: stats.size, changedAt: stats.ctimeMs });
      if (stats.isDirectory()) await entriesIn(root, name, found);
    }),
  );
  return found;
}

/** A running database removes files at any time. */
function ifGone(error: unknown): undefined {
  if (codeOf(error) !== 'ENOENT') throw error;
  return undefined;
}
