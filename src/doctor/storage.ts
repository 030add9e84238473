import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { listenerUrl, type Config } from '../config/load.ts';
import { readTakeoverStanding, type TakeoverStanding } from '../api/takeover.ts';
import { readVersionReport, type VersionReport } from '../api/versions.ts';
import { queryOne, type Database } from '../db/database.ts';
import { FolderInUse } from '../db/folder-lock.ts';
import { appliedMigration, readMigrations, requireKnownSchema } from '../db/migrate.ts';
import { cannotOpen, connectDatabase, isPostgresUrl } from '../db/open.ts';
import { describePostgres } from '../db/postgres.ts';
import { HeraldError, messageOf } from '../runtime/errors.ts';
import { ADMIN_API_PREFIX, apiTokens } from '../http/tokens.ts';
import type { Log } from '../runtime/log.ts';
import {
  compareConfigured,
  dependsOnRendering,
  versionHash,
  type ConfiguredOutcome,
  type Draft,
} from '../core/policies/index.ts';
import { ANSWER_WITHIN_MS, check, failure, ok, warning, type Finding, type Verdict } from './finding.ts';

const FIRST_RELEASED_SCHEMA = 12;
const READ_LEDGER_WITHIN_MS = 120_000;

export type Compare = (draft: Draft) => Promise<ConfiguredOutcome>;

export interface Storage {
  finding: Finding;
  /** Compares the config's version with what is published, if anything can be read. */
  compare: Compare | undefined;
  readStanding: (() => Promise<TakeoverStanding>) | undefined;
  readVersions: (() => Promise<VersionReport>) | undefined;
  close: () => Promise<void>;
}

export async function checkDatabase(config: Config, log: Log): Promise<Storage> {
  const location = config.database;
  let db: Database | undefined;
  let compare: Compare | undefined;
  let readStanding: Storage['readStanding'];
  let readVersions: Storage['readVersions'];

  async function examine(): Promise<Verdict> {
    // Opening an empty folder would make the database, owned by whoever runs this command.
    if (!isPostgresUrl(location) && !existsSync(join(location, 'postgres'))) return checkFolder(location);
    const opened = (db = await connectDatabase(location, log));
    const name = nameOf(opened, location);
    const applied = await appliedMigration(opened);
    requireKnownSchema(applied);
    // These two read only what the first release had, so they work before an upgrade's first start too.
    if (applied >= FIRST_RELEASED_SCHEMA) ({ compare, readVersions } = readersOf(opened));
    if (applied === readMigrations().at(-1)?.number) {
      ({ readStanding } = readersOf(opened));
      return okUnlessWarned(opened, name);
    }
    return checkMayMigrate(opened, name);
  }

  const finding = await check('database', () =>
    examine().catch((error: unknown) => {
      if (!(error instanceof FolderInUse))
        throw error instanceof HeraldError ? error : cannotOpen(location, error);
      compare = (draft) => compareInService(config, draft);
      readStanding = () => askService(config, '/takeover');
      readVersions = () => askService(config, '/versions', READ_LEDGER_WITHIN_MS);
      return ok(`embedded, in ${location}, and in use by the running service`);
    }),
  );
  return { finding, compare, readStanding, readVersions, close: async () => db?.close() };
}

/** For the service itself, whose database is open already and stays so. */
export async function checkOpenDatabase(config: Config, db: Database): Promise<Storage> {
  const finding = await check('database', async () => {
    requireKnownSchema(await appliedMigration(db));
    return okUnlessWarned(db, nameOf(db, config.database));
  });
  return { finding, ...readersOf(db), close: () => Promise.resolve() };
}

function okUnlessWarned({ warnings = [] }: Database, message: string): Verdict {
  return warnings.length > 0 ? warning(warnings.join('\n'), 'Correct the URL in database.') : ok(message);
}

function nameOf({ driver }: Database, location: string): string {
  return driver === 'embedded' ? `embedded, in ${location}` : `PostgreSQL at ${describePostgres(location)}`;
}

function readersOf(db: Database): Pick<Storage, 'compare' | 'readStanding' | 'readVersions'> {
  return {
    compare: (draft) => compareConfigured(db, draft),
    readStanding: () => readTakeoverStanding(db, new Date()),
    readVersions: () => readVersionReport(db),
  };
}

function checkFolder(location: string): Verdict {
  const nearest = nearestExisting(location);
  if (!statSync(nearest).isDirectory())
    return failure(`${nearest} is a file.`, 'Set database to a folder, or to a postgres:// URL.');
  accessSync(nearest, constants.W_OK);
  return ok(`embedded; it will be made in ${location} at the first start`);
}

async function checkMayMigrate(db: Database, name: string): Promise<Verdict> {
  const found = await queryOne<{ may: boolean | null; synapse: boolean; database: string; role: string }>(
    db,
    `SELECT has_schema_privilege(current_schema(), 'CREATE') AS may,
       to_regclass('event_json') IS NOT NULL AS synapse,
       quote_ident(current_database()) AS database, quote_ident(current_user) AS role`,
  );
  if (found.synapse) {
    return failure(
      `${name} is Synapse's database.`,
      "Set database to an empty one of Herald's own. Synapse's belongs in accounts.database_url.",
    );
  }
  return found.may
    ? okUnlessWarned(db, `${name}; its tables will be made or updated at the next start`)
    : failure(
        `${name}: this role may not create tables.`,
        `As a superuser, run:\nALTER DATABASE ${found.database} OWNER TO ${found.role};`,
      );
}

async function compareInService(config: Config, draft: Draft): Promise<ConfiguredOutcome> {
  const query = new URLSearchParams({
    version: draft.version,
    sha256: versionHash(draft),
    depends_on_rendering: String(dependsOnRendering(draft)),
  });
  const path = `/policies/${draft.policy_id}/comparison?${query}`;
  return (await askService<{ outcome: ConfiguredOutcome }>(config, path)).outcome;
}

// Only one process can open the embedded database, so the service answers for it.
async function askService<Reply>(config: Config, path: string, withinMs = ANSWER_WITHIN_MS): Promise<Reply> {
  const url = listenerUrl(config.listeners.internal) + ADMIN_API_PREFIX + path;
  const response = await fetch(url, {
    headers: { authorization: `Bearer ${apiTokens(config)[0]?.token}` },
    signal: AbortSignal.timeout(withinMs),
  }).catch((error: unknown) => {
    const cause = messageOf((error as Error).cause ?? error);
    throw new HeraldError(`The running service does not answer (${cause}). Restart it with this config.`);
  });
  if (!response.ok)
    throw new HeraldError(`The running service answered ${response.status}. Restart it with this config.`);
  return (await response.json()) as Reply;
}

function nearestExisting(path: string): string {
  return existsSync(path) ? path : nearestExisting(dirname(path));
}
