// Sign-in providers bring tables of their own. A restore makes those from the backup, without loading a provider.
import type { Sql } from '../../db/database.ts';
import { runSchemaFile, TABLE_PREFIX } from '../../db/provider-schemas.ts';

/** The text of each schema file, in the order applied. */
export async function readSchemaFiles(sql: Sql): Promise<string[]> {
  if ((await sql.query(`SELECT WHERE to_regclass('signin_schema_files') IS NOT NULL`)).length === 0)
    return [];
  const files = await sql.query<{ sql: string }>('SELECT sql FROM signin_schema_files ORDER BY position');
  return files.map((file) => file.sql);
}

/** Leaves their foreign keys off, so that rows may come in any order. Returns the script that adds them. */
export async function makeProviderTables(sql: Sql, files: string[]): Promise<string> {
  for (const file of files) await runSchemaFile(sql, file);
  const keys = await sql.query<{ remove: string; add: string }>(
    `SELECT format('ALTER TABLE %I DROP CONSTRAINT %I;', relname, conname) AS remove,
       format('ALTER TABLE %I ADD CONSTRAINT %I %s;', relname, conname, pg_get_constraintdef(k.oid)) AS add
     FROM pg_constraint k JOIN pg_class c ON c.oid = k.conrelid
     WHERE contype = 'f' AND conparentid = 0 AND starts_with(relname, $1)
       AND relnamespace = current_schema()::regnamespace`,
    [TABLE_PREFIX],
  );
  // A table with checks still to come cannot be altered.
  await sql.script(`SET CONSTRAINTS ALL IMMEDIATE; ${keys.map(({ remove }) => remove).join('')}`);
  return keys.map(({ add }) => add).join('');
}

/** The columns that PostgreSQL works out itself, and takes no value for. */
export async function computedColumns(sql: Sql, quotedTable: string): Promise<string[]> {
  const columns = await sql.query<{ name: string }>(
    `SELECT attname AS name FROM pg_attribute WHERE attrelid = $1::text::regclass AND attgenerated <> ''`,
    [quotedTable],
  );
  return columns.map(({ name }) => name);
}
