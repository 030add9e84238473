import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { ignoringOthersFiles, secureTree, syncFolder } from '../../runtime/disk.ts';
import { HeraldError, isDiskFull } from '../../runtime/errors.ts';
import { Engine } from './engine.ts';

/** PostgreSQL cannot open another major version's files, so the PGlite release is pinned to this one. */
const EMBEDDED_MAJOR = '19';

const DATA = 'postgres';
// What Herald writes for a moment, and a kill can leave behind. A backup holds users' data, so it must not stay.
const LEFTOVER = /^(postgres\.new|postgres\.room|backup-[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12})$/;
const ROOM_TO_START_BYTES = 4 * 2 ** 20;
const ROOM_TO_CREATE_BYTES = 44 * 2 ** 20;
const PROBE_BYTES = 2 ** 20;

const remove = (path: string): void => fs.rmSync(path, { recursive: true, force: true });

export const DISK_FULL = "the embedded database's disk is full";

export function diskFullAdvice(folder: string): string {
  return `The disk that holds the database folder ${folder} is full. Free at least 64 MB on it.`;
}

/** Makes the folder that `database` names, and any missing above it. */
export function makeFolder(folder: string): void {
  if (fs.existsSync(folder)) return;
  makeFolder(dirname(folder));
  fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
  fs.chmodSync(folder, 0o700);
  syncFolder(dirname(folder));
}

/** Clears away what a killed Herald left, and makes the database if there is none. The caller holds the lock. */
export async function prepareFolder(folder: string): Promise<void> {
  for (const name of fs.readdirSync(folder).filter((each) => LEFTOVER.test(each))) remove(join(folder, name));
  const data = join(folder, DATA);
  if (!fs.existsSync(data)) await create(folder, data);
  requireOurs(folder, data);
  secureTree(data);
  const sticky = (fs.statSync(folder).mode & 0o1000) !== 0;
  const shared = sticky || fs.readdirSync(folder).some((name) => name !== DATA && name !== 'lock');
  if (!shared) ignoringOthersFiles(() => fs.chmodSync(folder, 0o700));
}

/** Returns the data directory, once an engine has room to start on it. */
export function readyData(folder: string): string {
  const data = join(folder, DATA);
  // An engine would fill an empty one, and so hide that the real one is gone.
  requireOurs(folder, data);
  // PostgreSQL leaves this to its postmaster, which PGlite does not have.
  if (fs.lstatSync(join(data, 'base')).isDirectory()) remove(join(data, 'base/pgsql_tmp'));
  requireRoom(folder);
  return data;
}

/** Whether it is worth trying to open the database. */
export function hasRoom(folder: string): boolean {
  try {
    makeFolder(folder);
    requireRoom(folder);
    return true;
  } catch (error) {
    return !isDiskFull(error);
  }
}

/** Fails as a full disk does, unless an engine has room to start. Trying would take the last of the room from others. */
function requireRoom(folder: string): void {
  const needed = fs.existsSync(join(folder, DATA)) ? ROOM_TO_START_BYTES : ROOM_TO_CREATE_BYTES;
  const { blocks, bavail, bfree, bsize } = fs.statfsSync(folder);
  const free = (process.geteuid?.() === 0 ? bfree : bavail) * bsize;
  // Some file systems report no size at all.
  if (blocks > 0 && free < needed) throw Object.assign(new Error(DISK_FULL), { code: 'ENOSPC' });
  // Only a write shows that a quota is used up.
  const probe = join(folder, `${DATA}.room`);
  try {
    fs.writeFileSync(probe, randomBytes(PROBE_BYTES), { flag: 'wx', mode: 0o600 });
  } finally {
    fs.rmSync(probe, { force: true });
  }
}

/** Made aside and then renamed, so that a kill or a power cut during the first start leaves no half-made database. */
async function create(folder: string, data: string): Promise<void> {
  requireRoom(folder);
  const unfinished = `${data}.new`;
  try {
    makeFolder(unfinished);
    await (await Engine.start({ path: unfinished, sync: false })).close();
    secureTree(unfinished, { syncAll: true });
    fs.renameSync(unfinished, data);
    syncFolder(folder);
  } finally {
    remove(unfinished);
  }
}

function requireOurs(folder: string, data: string): void {
  const version = join(data, 'PG_VERSION');
  if (!fs.lstatSync(data).isDirectory() || !fs.readdirSync(data).includes('PG_VERSION')) {
    throw new HeraldError(
      `${data} is not Herald's database, or is a link. Set \`database\` to an empty folder, ` +
        `or to the one that really holds Herald's ${DATA} folder.`,
    );
  }
  const major = fs.readFileSync(version, 'utf8').trim();
  if (major !== EMBEDDED_MAJOR) {
    throw new HeraldError(
      `${folder} holds PostgreSQL ${major} files, and this Herald embeds PostgreSQL ${EMBEDDED_MAJOR}. ` +
        'Open it with the Herald release that wrote it.',
    );
  }
}
