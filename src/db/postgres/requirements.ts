import { HeraldError } from '../../runtime/errors.ts';
import { queryOne, type Sql } from '../database.ts';

/** The schema uses gen_random_uuid(), which came with this version. */
export const OLDEST_POSTGRES = 13;

// SQL_ASCII keeps the bytes that it is given, and Herald's SQL never cuts or counts text by characters.
const SAFE_ENCODINGS = ['UTF8', 'SQL_ASCII'];

export function tooOld(name: string, version: string, oldest: number): HeraldError {
  return new HeraldError(
    `The database ${name} is on PostgreSQL ${version.split(' ')[0]}, and Herald needs ${oldest} or later. Upgrade the server.`,
  );
}

export async function requireUnicode(sql: Sql, name: string): Promise<void> {
  const { encoding } = await queryOne<{ encoding: string }>(sql, 'SELECT getdatabaseencoding() AS encoding');
  if (SAFE_ENCODINGS.includes(encoding)) return;
  throw new HeraldError(
    `The database ${name} has the encoding ${encoding}, which cannot hold every name and text. Make one with ` +
      "CREATE DATABASE ... TEMPLATE template0 ENCODING 'UTF8' LOCALE 'C'. " +
      'To take data along, run `herald backup` on this one and `herald restore` on the new one.',
  );
}
