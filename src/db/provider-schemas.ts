import type { SchemaFile } from '../../config/providers/types.d.ts';
import { readTables } from './catalogue.ts';
import { LOCKS, queryOne, type Database, type Sql } from './database.ts';
import { runForeignSql } from './foreign-sql.ts';
import type { Log } from '../runtime/log.ts';

// Keeps them clear of the tables that a later Herald adds.
export const TABLE_PREFIX = 'provider_';

/** Applies a file unless it has been, all or nothing. Replicas take turns. */
export function applySchemaFile(db: Database, log: Log, provider: string, file: SchemaFile): Promise<void> {
  // As Windows editors save it.
  const text = file.sql.replace(/^\uFEFF/, '').replaceAll('\r\n', '\n');
  return db.transaction(async (sql) => {
    await sql.query('SELECT pg_advisory_xact_lock($1)', [LOCKS.migrations]);
    const [applied] = await sql.query<{ sql: string }>(
      'SELECT sql FROM signin_schema_files WHERE provider = $1 AND name = $2',
      [provider, file.name],
    );
    const changed = 'A schema file has changed and is not applied again. Add a new one.';
    if (applied && applied.sql !== text) log.warn({ provider, file: file.name }, changed);
    if (applied) return;
    const before = new Set((await readTables(sql)).map(({ name }) => name));
    const row = [provider, file.name, text];
    await sql.query('INSERT INTO signin_schema_files (provider, name, sql) VALUES ($1, $2, $3)', row);
    await runSchemaFile(sql, text);
    await checkTables(sql, before);
  });
}

/** Inside a function, where a COMMIT in the file is an error and cannot end the transaction. */
export async function runSchemaFile(sql: Sql, text: string): Promise<void> {
  const { block } = await queryOne<{ block: string }>(
    sql,
    `SELECT format('DO %L', format('BEGIN EXECUTE %L; END', $1::text)) AS block`,
    [text],
  );
  await runForeignSql(sql, () => sql.script(block));
}

/** `account erase` deletes from every table by `user_id`, and no provider's table may make that fail. */
async function checkTables(sql: Sql, before: Set<string>): Promise<void> {
  for (const { name, columns } of await readTables(sql)) {
    if (!before.has(name) && !name.startsWith(TABLE_PREFIX))
      throw new Error(`the table ${name} must be named ${TABLE_PREFIX}${name}`);
    if (columns.some((column) => column.name === 'user_id' && !/^(text|character varying)/.test(column.type)))
      throw new Error(`${name}.user_id must be text, and hold a Matrix user id`);
  }
  const [blocking] = await sql.query<{ name: string }>(
    `SELECT c.relname AS name FROM pg_constraint k JOIN pg_class c ON c.oid = k.conrelid
     WHERE contype = 'f' AND confdeltype IN ('a', 'r') AND starts_with(c.relname, $1)
       AND EXISTS (SELECT FROM pg_attribute WHERE attrelid = confrelid AND attname = 'user_id')`,
    [TABLE_PREFIX],
  );
  if (blocking) throw new Error(`${blocking.name} refers to a table of users, so it needs ON DELETE CASCADE`);
}
