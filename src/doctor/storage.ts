import { accessSync, constants, existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { listenerUrl, type Config } from '../config/load.ts';
import { queryOne, type Database } from '../db/database.ts';
import { FolderInUse } from '../db/folder-lock.ts';
import { appliedMigration, readMigrations, requireKnownSchema } from '../db/migrate.ts';
import { cannotOpen, connectDatabase, isPostgresUrl } from '../db/open.ts';
import { describePostgres } from '../db/postgres.ts';
import { HeraldError } from '../errors.ts';
import { ADMIN_API_PREFIX, apiTokens } from '../http/tokens.ts';
import type { Log } from '../log.ts';
import { versionHash, type Draft } from '../policies/draft.ts';
import { compareConfigured, type ConfiguredOutcome } from '../policies/publish.ts';
import { check, failure, ok, type Finding, type Verdict } from './finding.ts';

export type Compare = (draft: Draft) => Promise<ConfiguredOutcome>;

export interface Storage {
  finding: Finding;
  /** Compares the config's version with what is published, if anything can be read. */
  compare: Compare | undefined;
  close: () => Promise<void>;
}

export async function checkDatabase(config: Config, log: Log): Promise<Storage> {
  const location = config.database;
  let db: Database | undefined;
  let compare: Compare | undefined;

  async function examine(): Promise<Verdict> {
    if (!isPostgresUrl(location) && !existsSync(location)) {
      accessSync(nearestExisting(location), constants.W_OK);
      return ok(`embedded; ${location} will be made at the first start`);
    }
    const opened = (db = await connectDatabase(location, log));
    const name =
      opened.driver === 'embedded'
        ? `embedded, in ${location}`
        : `PostgreSQL at ${describePostgres(location)}`;
    const applied = await appliedMigration(opened);
    requireKnownSchema(applied);
    if (applied === readMigrations().at(-1)?.number) {
      compare = (draft) => compareConfigured(opened, draft);
      return ok(name);
    }
    const { may } = await queryOne<{ may: boolean | null }>(
      opened,
      `SELECT has_schema_privilege(current_schema(), 'CREATE') AS may`,
    );
    return may
      ? ok(`${name}; its tables will be made or updated at the next start`)
      : failure(`${name}: this role may not create tables.`, 'ALTER DATABASE <database> OWNER TO <role>;');
  }

  const finding = await check('database', () =>
    examine().catch((error: unknown) => {
      if (!(error instanceof FolderInUse))
        throw error instanceof HeraldError ? error : cannotOpen(location, error);
      compare = (draft) => askService(config, draft);
      return ok(`embedded, in ${location}, and in use by the running service`);
    }),
  );
  return { finding, compare, close: async () => db?.close() };
}

// Only one process can open the embedded database, so the service answers for it.
async function askService(config: Config, draft: Draft): Promise<ConfiguredOutcome> {
  const query = new URLSearchParams({ version: draft.version, sha256: versionHash(draft) });
  const url = `${listenerUrl(config.listeners.internal)}${ADMIN_API_PREFIX}/policies/${draft.policy_id}/comparison?${query}`;
  const response = await fetch(url, { headers: { authorization: `Bearer ${apiTokens(config)[0]?.token}` } });
  if (!response.ok)
    throw new HeraldError(`The running service answered ${response.status}. Restart it with this config.`);
  return ((await response.json()) as { outcome: ConfiguredOutcome }).outcome;
}

function nearestExisting(path: string): string {
  return existsSync(path) ? path : nearestExisting(dirname(path));
}
