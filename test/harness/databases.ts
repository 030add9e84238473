import { afterAll } from '@jest/globals';
import { pino } from 'pino';
import type { Database } from '../../src/db/database.ts';
import { openDatabase } from '../../src/db/open.ts';
import { copyEmbeddedDatabase } from './embedded-template.ts';
import { temporaryFolder } from './leftovers.ts';
import { startPostgres, type Postgres } from './postgres.ts';

export interface Driver {
  name: Database['driver'];
  /** A fresh, migrated database. It is closed after the file's tests, if not before. */
  open(): Promise<Database>;
  /** A folder or URL with nothing in it, for tests that call `openDatabase` themselves. */
  emptyLocation(): Promise<string>;
}

export const silentLog = pino({ level: 'silent' });

const opened: Database[] = [];
let postgres: Promise<Postgres> | undefined;

export const embedded: Driver = {
  name: 'embedded',
  emptyLocation: emptyFolder,
  open: async () => open(await copyEmbeddedDatabase(await emptyFolder())),
};

const server: Driver = {
  name: 'postgres',
  emptyLocation: emptyDatabase,
  open: async () => open(await emptyDatabase()),
};

/** Use as `describe.each(databases)('... on $name', ({ open }) => ...)`. `npm run test:quick` takes only the first. */
export const databases: Driver[] =
  process.env.HERALD_TEST_DATABASE === 'postgres' ? [server] : [server, embedded];

afterAll(async () => {
  await Promise.all(opened.map((db) => db.close()));
  await (await postgres)?.stop();
});

async function open(location: string): Promise<Database> {
  const db = await openDatabase(location, silentLog);
  const close = db.close.bind(db);
  let closed: Promise<void> | undefined;
  db.close = () => (closed ??= close());
  opened.push(db);
  return db;
}

async function emptyDatabase(): Promise<string> {
  return (await (postgres ??= startPostgres())).createDatabase();
}

async function emptyFolder(): Promise<string> {
  return temporaryFolder('embedded').path;
}
