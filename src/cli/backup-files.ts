import { randomUUID } from 'node:crypto';
import { createWriteStream, existsSync, renameSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { pino } from 'pino';
import type { Summary } from '../integrations/backup/format.ts';
import { readBackup } from '../integrations/backup/read.ts';
import { restoreBackup } from '../integrations/backup/restore.ts';
import { writeBackup } from '../integrations/backup/write.ts';
import type { Config } from '../config/load.ts';
import type { Database } from '../db/database.ts';
import { FolderInUse } from '../db/folder-lock.ts';
import { connectDatabase, isPostgresUrl } from '../db/open.ts';
import { syncFolder } from '../runtime/disk.ts';
import { HeraldError, messageOf } from '../runtime/errors.ts';
import type { AdminClient } from './admin-client.ts';

/** The file gets its name only after it has been read back whole. */
export async function backUp(
  config: Config,
  client: () => Promise<AdminClient>,
  file: string,
  overwrite: boolean,
): Promise<Summary> {
  if (!overwrite && existsSync(file))
    throw new HeraldError(`${file} exists. Name another file, or add --overwrite.`);
  if (!isPostgresUrl(config.database) && !existsSync(config.database)) {
    throw new HeraldError(`There is no database at ${config.database} to back up. Check \`database\`.`);
  }
  const draft = `${file}.${randomUUID()}.partial`;
  const output = createWriteStream(draft, { flags: 'wx', mode: 0o600, flush: true });
  try {
    await new Promise((resolve, reject) => output.once('open', resolve).once('error', reject));
    await withDatabase(config, { mustWrite: false }, (db) =>
      writeBackup(db, config.server_name, new Date(), output),
    ).catch(async (error: unknown) => {
      if (!(error instanceof FolderInUse)) throw error;
      await pipeline((await (await client()).request('POST', '/backup', {})).body ?? [], output);
    });
    const summary = await readBackup(draft);
    renameSync(draft, file);
    syncFolder(dirname(file));
    return summary;
  } catch (error) {
    output.destroy();
    rmSync(draft, { force: true });
    throw error instanceof HeraldError
      ? error
      : new HeraldError(`No backup was written to ${file}: ${messageOf(error)}`);
  }
}

export async function restore(config: Config, file: string): Promise<Summary> {
  await readBackup(file);
  return withDatabase(config, { mustWrite: true }, (db) => restoreBackup(db, file, config.server_name)).catch(
    (error: unknown) => {
      throw error instanceof HeraldError
        ? error
        : new HeraldError(`Nothing was restored: ${messageOf(error)}`);
    },
  );
}

async function withDatabase<Result>(
  config: Config,
  needs: { mustWrite: boolean },
  work: (db: Database) => Promise<Result>,
): Promise<Result> {
  const db = await connectDatabase(config.database, pino({ level: 'silent' }), needs);
  try {
    return await work(db);
  } finally {
    await db.close();
  }
}
