// What a killed release left behind, as one archive: Herald's folder, its database, and Synapse's.
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { brotliCompressSync, brotliDecompressSync, constants } from 'node:zlib';
import { freePort } from '../harness/free-port.ts';
import { Herald } from '../harness/herald.ts';
import { temporaryFolder } from '../harness/leftovers.ts';
import { queryPostgres, type Postgres } from '../harness/postgres.ts';
import { outputOf } from '../harness/subprocess.ts';
import type { Build } from './build.ts';
import type { Cast } from './cast.ts';
import { SYNAPSE_DATABASE } from './deployment.ts';
import { dumpPostgres } from './postgres-dump.ts';
import type { Story } from './story.ts';

export const RELEASES_FOLDER = fileURLToPath(new URL('.', import.meta.url));
/** The backup is of the embedded database, and is restored to PostgreSQL. */
export const STORAGES = ['postgres', 'embedded', 'backup'] as const;
export type Storage = (typeof STORAGES)[number];

const HERALD_FILES = [
  'config.yaml',
  'registration.yaml',
  'registration-tags.yaml',
  'policies',
  'access-codes.mjs',
];

export function heldReleases(): string[] {
  return readdirSync(RELEASES_FOLDER).filter((name) =>
    existsSync(join(RELEASES_FOLDER, name, 'interface.txt')),
  );
}

export async function pack(
  build: Build,
  { deployment, cast }: Story,
  release: string,
  storage: 'postgres' | 'embedded',
): Promise<void> {
  const { herald, synapse } = deployment;
  const folder = temporaryFolder('pack').path;
  await synapse.stop();
  cpSync(join(synapse.dir, SYNAPSE_DATABASE), join(folder, SYNAPSE_DATABASE));
  for (const name of HERALD_FILES) cpSync(join(herald.dir, name), join(folder, name), { recursive: true });
  writeFileSync(join(folder, 'cast.json'), JSON.stringify(cast));
  if (storage === 'postgres') {
    writeFileSync(
      join(folder, 'postgres.sql'),
      await dumpPostgres(String(herald.config.database), build.root),
    );
  } else {
    // Before the backup opens the folder, and so recovers it. The lock is a socket, which cannot be copied.
    const filter = (path: string): boolean => !path.endsWith('/lock');
    cpSync(join(herald.dir, 'data'), join(folder, 'data'), { recursive: true, filter });
    await herald.json('backup', join(folder, 'herald.backup'));
  }

  const tar = join(temporaryFolder('tar').path, 'stored.tar');
  await outputOf('tar', ['-cf', tar, '.'], { cwd: folder });
  // The widest window sees that PostgreSQL's template databases are copies of each other.
  const params = { [constants.BROTLI_PARAM_LGWIN]: 24, [constants.BROTLI_PARAM_QUALITY]: 9 };
  writeFileSync(archiveOf(release, storage), brotliCompressSync(readFileSync(tar), { params }));
}

/** Gives a build the release's own config and data, as an admin does who upgrades. Herald is not started. */
export async function unpack(
  { main }: Build,
  release: string,
  storage: Storage,
  postgres: Postgres,
): Promise<{ herald: Herald; cast: Cast }> {
  const folder = temporaryFolder('stored').path;
  writeFileSync(join(folder, 'stored.tar'), brotliDecompressSync(readFileSync(archiveOf(release, storage))));
  await outputOf('tar', ['--no-same-owner', '-xpf', 'stored.tar'], { cwd: folder });
  const herald = new Herald(main, folder, await freePort(), await freePort());
  if (storage !== 'embedded') {
    const database = await postgres.createDatabase();
    herald.configure({ database });
    if (storage === 'backup') await herald.json('restore', 'herald.backup');
    else await queryPostgres(database, readFileSync(join(folder, 'postgres.sql'), 'utf8'));
  }
  return { herald, cast: JSON.parse(readFileSync(join(folder, 'cast.json'), 'utf8')) };
}

function archiveOf(release: string, storage: Storage): string {
  return join(RELEASES_FOLDER, release, `${storage === 'postgres' ? 'postgres' : 'embedded'}.tar.br`);
}
