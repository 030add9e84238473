import { randomUUID } from 'node:crypto';
import { createWriteStream, existsSync, renameSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { Command } from 'commander';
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
import { clientOf, configOf } from './context.ts';

/** The file gets its name only after it has been read back whole. */
export async function backUp(command: Command, file: string, overwrite = false): Promise<Summary> {
  const config = await configOf(command);
  if (!overwrite && existsSync(file))
    throw new HeraldError(`${file} exists. Name another file, or add --overwrite.`);
  if (!isPostgresUrl(config.database) && !existsSync(config.database)) {
    throw new HeraldError(`There is no database at ${config.database} to back up. Check \`database\`.`);
  }
  const partial = `${file}.${randomUUID()}.partial`;
  const output = createWriteStream(partial, { flags: 'wx', mode: 0o600, flush: true });
  try {
    await new Promise((resolve, reject) => output.once('open', resolve).once('error', reject));
    await withDatabase(config, { mustWrite: false }, (db) =>
      writeBackup(db, config.server_name, new Date(), output),
    ).catch(async (error: unknown) => {
      if (!(error instanceof FolderInUse)) throw error;
      const download = await (await clientOf(command)).request('POST', '/backup', {});
      await pipeline(download.body ?? [], output);
    });
    const summary = await readBackup(partial);
    renameSync(partial, file);
    syncFolder(dirname(file));
    return summary;
  } catch (error) {
    output.destroy();
    rmSync(partial, { force: true });
    throw explained(error, `No backup was written to ${file}`);
  }
}

export async function restore(config: Config, file: string): Promise<Summary> {
  await readBackup(file);
  const restoring = withDatabase(config, { mustWrite: true }, (db) =>
    restoreBackup(db, file, config.server_name),
  );
  return restoring.catch((error: unknown) => Promise.reject(explained(error, 'Nothing was restored')));
}

function explained(error: unknown, outcome: string): HeraldError {
  return error instanceof HeraldError ? error : new HeraldError(`${outcome}: ${messageOf(error)}`);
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
