import { createWriteStream } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import type { Clock } from '../runtime/clock.ts';
import type { Config } from '../config/load.ts';
import type { Database } from '../db/database.ts';
import { HeraldError } from '../runtime/errors.ts';
import { route, type AdminApi } from '../http/admin-routes.ts';
import { download } from '../http/openapi.ts';
import type { Log } from '../runtime/log.ts';
import { temporaryPath, withSnapshot } from '../integrations/backup/snapshot.ts';
import { writeBackup } from '../integrations/backup/write.ts';

interface BackupParts {
  db: Database;
  config: Config;
  clock: Clock;
  log: Log;
}

export function backupRoutes(api: AdminApi, { db, config, clock, log }: BackupParts): void {
  const schema = {
    summary: 'Download a backup of the embedded database, which only the service can open',
    produces: ['application/gzip'],
    response: { 200: download },
  };
  // One at a time, since each takes a copy of the database and an engine to read it.
  let previous: Promise<unknown> = Promise.resolve();
  function saveTo(path: string): Promise<void> {
    const saved = previous.then(() =>
      withSnapshot(db, config.database, log, (snapshot) =>
        writeBackup(snapshot, config.server_name, clock(), createWriteStream(path, { mode: 0o600 })),
      ),
    );
    previous = saved.catch(() => undefined);
    return saved;
  }

  api.post('/backup', route('admin', schema), async (_request, reply) => {
    if (db.driver !== 'embedded')
      throw new HeraldError('`herald backup` reads a PostgreSQL server directly.');
    // It goes to a file first, so that a slow download holds no connection to the database.
    const path = temporaryPath(config.database);
    try {
      await saveTo(path);
      return await reply.type('application/gzip').send((await open(path)).createReadStream());
    } finally {
      await rm(path, { force: true });
    }
  });
}
