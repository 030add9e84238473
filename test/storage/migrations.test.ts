import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { describeSchema } from '../../scripts/schema/describe.ts';
import { appliedMigration, migrate, readMigrations } from '../../src/db/migrate.ts';
import { databases, embedded } from '../harness/databases.ts';

describe.each(databases)('the schema on $name', ({ open }) => {
  const last = readMigrations().length;
  const withNext = (sql) => [...readMigrations(), { number: last + 1, sql }];

  test('a migration runs once however many replicas start, and an older Herald then refuses the database', async () => {
    const db = await open();
    const applied = await Promise.all([1, 2, 3].map(() => migrate(db, withNext('CREATE TABLE later ()'))));
    expect(applied.flat()).toEqual([last + 1]);
    await expect(migrate(db)).rejects.toThrow('written by a newer Herald');
  });

  test('a migration that fails leaves nothing behind', async () => {
    const db = await open();
    await expect(migrate(db, withNext('CREATE TABLE half (); SELECT 1 / 0'))).rejects.toThrow(
      'division by zero',
    );
    expect(await appliedMigration(db)).toBe(last);
    expect(await db.query(`SELECT to_regclass('half') AS half`)).toEqual([{ half: null }]);
  });
});

test('schema.sql shows the tables as the migrations leave them (if not, run npm run docs:schema)', async () => {
  const stored = readFileSync(new URL('../../src/db/schema.sql', import.meta.url), 'utf8');
  const db = await embedded.open();
  expect(await describeSchema(db)).toBe(stored);
  await db.script('ALTER TABLE leases ADD COLUMN more integer');
  expect(await describeSchema(db)).not.toBe(stored);
});
