import { queryOne, type Sql } from './database.ts';

// Small named values that must outlive the process: cursors, uploaded avatars, generated secrets.

export async function readSetting<Value>(sql: Sql, name: string): Promise<Value | undefined> {
  const [row] = await sql.query<{ value: Value }>('SELECT value FROM settings WHERE name = $1', [name]);
  return row?.value;
}

export async function writeSetting(sql: Sql, name: string, value: unknown): Promise<void> {
  await sql.query(
    `INSERT INTO settings VALUES ($1, $2::text::jsonb)
     ON CONFLICT (name) DO UPDATE SET value = excluded.value WHERE settings.value <> excluded.value`,
    [name, JSON.stringify(value)],
  );
}

/** Stores the value unless one is there, and returns the stored one, so that replicas agree. */
export async function keepSetting<Value>(sql: Sql, name: string, value: Value): Promise<Value> {
  const row = await queryOne<{ value: Value }>(
    sql,
    `INSERT INTO settings VALUES ($1, $2::text::jsonb)
     ON CONFLICT (name) DO UPDATE SET value = settings.value RETURNING value`,
    [name, JSON.stringify(value)],
  );
  return row.value;
}
