import { randomUUID } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Clock } from '../clock.ts';
import type { Config } from '../config/load.ts';
import type { Database } from '../db/database.ts';
import { HeraldError } from '../errors.ts';
import type { AdminApi } from '../http/admin-api.ts';
import { download } from '../http/openapi.ts';
import { writeBackup } from './write.ts';

export interface BackupRoutesParts {
  db: Database;
  config: Config;
  clock: Clock;
}

export function backupRoutes(api: AdminApi, { db, config, clock }: BackupRoutesParts): void {
  const schema = {
    summary: 'Download a backup of the embedded database, which only the service can open',
    produces: ['application/gzip'],
    response: { 200: download },
  };
  api.post('/backup', { config: { role: 'admin' }, schema }, async (_request, reply) => {
    if (db.driver !== 'embedded')
      throw new HeraldError('`herald backup` reads a PostgreSQL server directly.');
    // By way of a file, so that a slow client never holds the one connection.
    const path = join(config.database, `backup-${randomUUID()}`);
    try {
      await writeBackup(db, config.server_name, clock(), createWriteStream(path, { mode: 0o600 }));
      return await reply.type('application/gzip').send((await open(path)).createReadStream());
    } finally {
      await rm(path, { force: true });
    }
  });
}
