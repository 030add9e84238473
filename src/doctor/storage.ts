import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { listenerUrl, type Config } from '../config/load.ts';
import { readTakeoverStatus, type TakeoverStatus } from '../integrations/relay/status.ts';
import { readVersionReport, type VersionReport } from '../api/versions.ts';
import { readReachReport, type ReachReport } from '../api/reach.ts';
import type { Status } from '../api/status.ts';
import { countEmailSetbacks, type EmailSetback } from '../core/consent/index.ts';
import { countJobs, type QueueCount } from '../jobs/queue.ts';
import { hasLeader, readTaskReports } from '../jobs/runner.ts';
import type { TaskReport } from '../jobs/task.ts';
import { readOwnership } from '../db/catalogue.ts';
import type { Database } from '../db/database.ts';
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
import { REPLY_WITHIN_MS, check, failure, ok, warning, type Finding, type Verdict } from './finding.ts';

const FIRST_RELEASED_SCHEMA = 12;
const READ_LEDGER_WITHIN_MS = 120_000;

export type Compare = (draft: Draft) => Promise<ConfiguredOutcome>;

/** A reader is missing if what it reads is out of reach. */
export interface Storage {
  finding: Finding;
  /** Compares the config's version with what is published. */
  compare?: Compare;
  readVersions?: () => Promise<VersionReport>;
  readTakeover?: () => Promise<TakeoverStatus>;
  readEmailSetbacks?: () => Promise<EmailSetback[]>;
  readReach?: () => Promise<ReachReport>;
  readJobs?: () => Promise<QueueCount[]>;
  /** They are `current` while a replica is running. */
  readStoredTasks?: () => Promise<{ tasks: TaskReport[]; current: boolean }>;
  close?: () => Promise<void>;
}

type Readers = Omit<Storage, 'finding'>;

export async function checkDatabase(config: Config, log: Log): Promise<Storage> {
  const location = config.database;
  const readers: Readers = {};

  async function examine(): Promise<Verdict> {
    // Opening an empty folder would make the database, owned by whoever runs this command.
    if (!isPostgresUrl(location) && !existsSync(join(location, 'postgres'))) return checkFolder(location);
    const db = await connectDatabase(location, log);
    readers.close = () => db.close();
    const applied = await appliedMigration(db);
    requireKnownSchema(applied);
    const { compare, readVersions, ...ofLatestSchema } = readersOf(db);
    // These two read only what the first release had, so they work before an upgrade's first start too.
    if (applied >= FIRST_RELEASED_SCHEMA) Object.assign(readers, { compare, readVersions });
    if (applied !== readMigrations().at(-1)?.number) return checkMayMigrate(db, nameOf(db, location));
    Object.assign(readers, ofLatestSchema);
    return okUnlessWarned(db, nameOf(db, location));
  }

  const finding = await check('database', () =>
    examine().catch((error: unknown) => {
      if (!(error instanceof FolderInUse)) throw cannotOpen(location, error);
      Object.assign(readers, readersThroughService(config));
      return ok(`embedded, in ${location}, and in use by the running service`);
    }),
  );
  return { finding, ...readers };
}

/** For the service itself, whose database is open already and stays so. */
export async function checkOpenDatabase(config: Config, db: Database): Promise<Storage> {
  const finding = await check('database', async () => {
    requireKnownSchema(await appliedMigration(db));
    return okUnlessWarned(db, nameOf(db, config.database));
  });
  return { finding, ...readersOf(db) };
}

function okUnlessWarned({ warnings = [] }: Database, message: string): Verdict {
  return warnings.length > 0 ? warning(warnings.join('\n'), 'Correct the URL in database.') : ok(message);
}

function nameOf({ driver }: Database, location: string): string {
  return driver === 'embedded' ? `embedded, in ${location}` : `PostgreSQL at ${describePostgres(location)}`;
}

function readersOf(db: Database): Readers {
  return {
    compare: (draft) => compareConfigured(db, draft),
    readVersions: () => readVersionReport(db),
    readTakeover: () => readTakeoverStatus(db, new Date()),
    readEmailSetbacks: () => countEmailSetbacks(db),
    readReach: () => readReachReport(db, new Date()),
    readJobs: () => countJobs(db),
    readStoredTasks: async () => ({
      tasks: await readTaskReports(db),
      // An embedded database that this process could open has no service, whatever lease a crash left.
      current: db.driver === 'postgres' && (await hasLeader(db)),
    }),
  };
}

/** Only one process can open the embedded database, so the service reads it for this one. */
function readersThroughService(config: Config): Readers {
  return {
    compare: (draft) => compareInService(config, draft),
    readVersions: () => askService(config, '/versions', READ_LEDGER_WITHIN_MS),
    readTakeover: () => askService(config, '/takeover'),
    readEmailSetbacks: async () =>
      (await askService<{ setbacks: EmailSetback[] }>(config, '/emails')).setbacks,
    readReach: () => askService(config, '/reach', READ_LEDGER_WITHIN_MS),
    readJobs: async () => (await askService<{ jobs: QueueCount[] }>(config, '/jobs')).jobs,
    readStoredTasks: async () => ({
      tasks: (await askService<Status>(config, '/status')).health.tasks,
      current: true,
    }),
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
  const found = await readOwnership(db);
  if (found.isSynapses) {
    return failure(
      `${name} is Synapse's database.`,
      "Set database to an empty one of Herald's own. Synapse's belongs in accounts.database_url.",
    );
  }
  return found.mayCreateTables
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

async function askService<Reply>(config: Config, path: string, withinMs = REPLY_WITHIN_MS): Promise<Reply> {
  const url = listenerUrl(config.listeners.internal) + ADMIN_API_PREFIX + path;
  const response = await fetch(url, {
    headers: { authorization: `Bearer ${apiTokens(config)[0]?.token}` },
    signal: AbortSignal.timeout(withinMs),
  }).catch((error: unknown) => {
    const cause = messageOf((error as Error).cause ?? error);
    throw new HeraldError(`The running service does not reply (${cause}). Restart it with this config.`);
  });
  if (!response.ok)
    throw new HeraldError(`The running service replied ${response.status}. Restart it with this config.`);
  return (await response.json()) as Reply;
}

function nearestExisting(path: string): string {
  return existsSync(path) ? path : nearestExisting(dirname(path));
}
