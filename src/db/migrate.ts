import { readdirSync, readFileSync } from 'node:fs';
import { HeraldError } from '../runtime/errors.ts';
import { LOCKS, queryOne, type Database, type Sql } from './database.ts';

const FOLDER = new URL('./migrations/', import.meta.url);

export interface Migration {
  number: number;
  sql: string;
}

export function readMigrations(): Migration[] {
  return readdirSync(FOLDER)
    .sort()
    .map((name) => ({ number: parseInt(name, 10), sql: readFileSync(new URL(name, FOLDER), 'utf8') }));
}

/** Applies what is missing, all or nothing, and returns the numbers applied. Replicas take turns. */
export function migrate(db: Database, migrations: Migration[] = readMigrations()): Promise<number[]> {
  return db.transaction((sql) => applyMigrations(sql, migrations));
}

/** As `migrate`, inside the caller's transaction. */
export async function applyMigrations(sql: Sql, migrations: Migration[]): Promise<number[]> {
  await sql.query('SELECT pg_advisory_xact_lock($1)', [LOCKS.migrations]);
  await sql.script(
    `CREATE TABLE IF NOT EXISTS migrations (
       number integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())`,
  );
  const applied = await appliedMigration(sql);
  requireKnownSchema(applied, migrations);
  const missing = migrations.filter(({ number }) => number > applied);
  for (const migration of missing) {
    await sql.script(migration.sql);
    await sql.query('INSERT INTO migrations (number) VALUES ($1)', [migration.number]);
  }
  return missing.map(({ number }) => number);
}

/** The number of the last migration applied, or 0 for an empty database. */
export async function appliedMigration(sql: Sql): Promise<number> {
  if ((await sql.query(`SELECT WHERE to_regclass('migrations') IS NOT NULL`)).length === 0) return 0;
  return (await queryOne<{ last: number }>(sql, 'SELECT coalesce(max(number), 0) AS last FROM migrations'))
    .last;
}

export function requireKnownSchema(applied: number, migrations: Migration[] = readMigrations()): void {
  const known = migrations.at(-1)?.number ?? 0;
  if (applied <= known) return;
  throw new HeraldError(
    `The database was written by a newer Herald (schema ${applied}; this one knows ${known}). Upgrade Herald.`,
  );
}
