import { HeraldError, messageOf } from '../runtime/errors.ts';
import type { Log } from '../runtime/log.ts';
import { queryOne, type Database, type Sql } from './database.ts';
import { migrate } from './migrate.ts';
import { connectPostgres } from './postgres.ts';
import { describePostgres, isPostgresUrl } from './postgres/url.ts';

export { isPostgresUrl };

// SQL_ASCII keeps the bytes that it is given, and Herald's SQL never cuts or counts text by characters.
const SAFE_ENCODINGS = ['UTF8', 'SQL_ASCII'];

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
    throw cannotOpen(location, error);
  }
}

/** Opens the database as it is, without touching its schema. For reading alone, a standby or any encoding will do. */
export async function connectDatabase(
  location: string,
  log: Log,
  { mustWrite = true } = {},
): Promise<Database> {
  // Loaded on demand: a service on a PostgreSQL server should not pay for it in memory.
  if (!isPostgresUrl(location)) return (await import('./embedded.ts')).openEmbedded(location, log);
  const db = connectPostgres(location, log, { mustWrite });
  try {
    await (mustWrite ? requireUnicode(db, describePostgres(location)) : db.query('SELECT'));
    return db;
  } catch (error) {
    await db.close();
    throw cannotOpen(location, error);
  }
}

async function requireUnicode(sql: Sql, name: string): Promise<void> {
  const { encoding } = await queryOne<{ encoding: string }>(sql, 'SELECT getdatabaseencoding() AS encoding');
  if (SAFE_ENCODINGS.includes(encoding)) return;
  throw new HeraldError(
    `The database ${name} has the encoding ${encoding}, which cannot hold every name and text. Make one with ` +
      "CREATE DATABASE ... TEMPLATE template0 ENCODING 'UTF8' LOCALE 'C'. " +
      'To take data along, run `herald backup` on this one and `herald restore` on the new one.',
  );
}

export function cannotOpen(location: string, cause: unknown): HeraldError {
  if (cause instanceof HeraldError) return cause;
  const [name, fix] = isPostgresUrl(location)
    ? [describePostgres(location), postgresFix(messageOf(cause))]
    : [location, 'this user may write to the folder'];
  const message = `Cannot open the database ${name}: ${messageOf(cause)}. Check that ${fix}.`;
  return new HeraldError(message, { cause });
}

function postgresFix(reason: string): string {
  if (/certificate|SSL|channel_binding| file /.test(reason))
    return "the URL's sslmode and certificate files suit the server";
  if (/read-only|standby/.test(reason)) return 'the URL names the primary server';
  if (/password/.test(reason)) return 'the user and password are right';
  return 'the server is running, the database exists and this role owns it';
}
