// The tests' PostgreSQL comes without pg_dump, and Herald's own backup is among the things under test.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { escapeIdentifier, escapeLiteral } from 'pg';
import { queryPostgres } from '../harness/postgres.ts';

/** SQL that makes the database again, exactly as the release in `root` left it. */
export async function dumpPostgres(url: string, root: string): Promise<string> {
  const column = async (query: string): Promise<string[]> =>
    (await queryPostgres<{ value: string }>(url, query)).map(({ value }) => value);
  const folder = join(root, 'src/db/migrations');
  const statements = [
    'CREATE TABLE migrations (number integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())',
    ...readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8')),
    ...(await column('SELECT sql AS value FROM signin_schema_files ORDER BY position')),
    // Turns off triggers and foreign keys.
    'SET LOCAL session_replication_role = replica',
  ];
  for (const name of await column(`SELECT tablename AS value FROM pg_tables WHERE schemaname = 'public'`)) {
    const table = escapeIdentifier(name);
    const rows = await column(`SELECT whole::text AS value FROM ${table} whole`);
    statements.push(
      `DELETE FROM ${table}`,
      ...rows.map(
        (row) => `INSERT INTO ${table} OVERRIDING SYSTEM VALUE SELECT (${escapeLiteral(row)}::${table}).*`,
      ),
    );
  }
  const sequences = await column(
    `SELECT format('SELECT setval(%L, %s)', sequencename, last_value) AS value FROM pg_sequences
     WHERE last_value IS NOT NULL`,
  );
  return [...statements, ...sequences].join('\n;\n');
}
