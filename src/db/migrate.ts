import { readdirSync, readFileSync } from 'node:fs';
import { HeraldError } from '../errors.ts';
import { LOCKS, queryOne, type Database } from './database.ts';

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

/** Applies what is missing, all or nothing, and answers the numbers applied. Replicas take turns. */
export function migrate(db: Database, migrations: Migration[] = readMigrations()): Promise<number[]> {
  return db.transaction(async (sql) => {
    await sql.query('SELECT pg_advisory_xact_lock($1)', [LOCKS.migrations]);
    await sql.script(
      `CREATE TABLE IF NOT EXISTS migrations (
         number integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())`,
    );
    const { applied } = await queryOne<{ applied: number }>(
      sql,
      'SELECT coalesce(max(number), 0) AS applied FROM migrations',
    );
    const known = migrations.at(-1)?.number ?? 0;
    if (applied > known) {
      throw new HeraldError(
        `The database was written by a newer Herald (schema ${applied}; this one knows ${known}). Upgrade Herald.`,
      );
    }
    const missing = migrations.filter(({ number }) => number > applied);
    for (const migration of missing) {
      await sql.script(migration.sql);
      await sql.query('INSERT INTO migrations (number) VALUES ($1)', [migration.number]);
    }
    return missing.map(({ number }) => number);
  });
}
