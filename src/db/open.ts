import { HeraldError, messageOf } from '../runtime/errors.ts';
import type { Log } from '../runtime/log.ts';
import type { Database } from './database.ts';
import { migrate } from './migrate.ts';
import { connectPostgres } from './postgres.ts';
import { requireUnicode } from './postgres/requirements.ts';
import { describePostgres, isPostgresUrl } from './postgres/url.ts';

export { isPostgresUrl };

/** Opens a folder (embedded) or a postgres:// URL, and brings its schema up to date. */
export async function openDatabase(location: string, log: Log): Promise<Database> {
  let db: Database | undefined;
  try {
    db = await connectDatabase(location, log);
    const applied = await migrate(db);
    if (applied.length > 0) log.info(`Database schema brought up to version ${applied.at(-1)}`);
    return db;
  } catch (error) {
    await db?.close();
    throw error instanceof HeraldError ? error : cannotOpen(location, error);
  }
}

/** Opens the database as it is, without touching its schema. For reading alone, a standby or any encoding will do. */
export async function connectDatabase(
  location: string,
  log: Log,
  { mustWrite = true } = {},
): Promise<Database> {
  if (isPostgresUrl(location)) return connectServer(location, log, mustWrite);
  // Loaded on demand: a service on a PostgreSQL server should not pay for it in memory.
  return (await import('./embedded.ts')).openEmbedded(location, log);
}

async function connectServer(url: string, log: Log, mustWrite: boolean): Promise<Database> {
  const db = connectPostgres(url, log, { mustWrite });
  try {
    await (mustWrite ? requireUnicode(db, describePostgres(url)) : db.query('SELECT'));
    return db;
  } catch (error) {
    await db.close();
    throw error instanceof HeraldError ? error : cannotOpen(url, error);
  }
}

export function cannotOpen(location: string, cause: unknown): HeraldError {
  const [name, fix] = isPostgresUrl(location)
    ? [describePostgres(location), postgresFix(messageOf(cause))]
    : [location, 'this user may write to the folder'];
  return new HeraldError(`Cannot open the database ${name}: ${messageOf(cause)}. Check that ${fix}.`, {
    cause,
  });
}

function postgresFix(reason: string): string {
  if (/certificate|SSL|channel_binding| file /.test(reason))
    return "the URL's sslmode and certificate files suit the server";
  if (/read-only|standby/.test(reason)) return 'the URL names the primary server';
  if (/password/.test(reason)) return 'the user and password are right';
  return 'the server is running, the database exists and this role owns it';
}
