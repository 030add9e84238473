import { HeraldError, messageOf } from '../errors.ts';
import type { Log } from '../log.ts';
import type { Database } from './database.ts';
import { migrate } from './migrate.ts';
import { connectPostgres, describePostgres } from './postgres.ts';

export function isPostgresUrl(location: string): boolean {
  return /^postgres(ql)?:\/\//.test(location);
}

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

/** Opens the database as it is, without touching its schema. */
export async function connectDatabase(location: string, log: Log): Promise<Database> {
  if (isPostgresUrl(location)) return connectPostgres(location, log);
  // Loaded on demand: a service on a PostgreSQL server should not pay for it in memory.
  return (await import('./embedded.ts')).openEmbedded(location);
}

export function cannotOpen(location: string, cause: unknown): HeraldError {
  const [name, fix] = isPostgresUrl(location)
    ? [describePostgres(location), 'the server is running, the database exists and this role owns it']
    : [location, 'this user may write to the folder'];
  return new HeraldError(`Cannot open the database ${name}: ${messageOf(cause)}. Check that ${fix}.`, {
    cause,
  });
}
