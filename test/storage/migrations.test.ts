import { describe, expect, test } from '@jest/globals';
import { Lease } from '../../src/jobs/lease.ts';
import { appliedMigration, migrate, readMigrations } from '../../src/db/migrate.ts';
import { databases } from '../harness/databases.ts';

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

  test('a lease has one holder until it is released or runs out', async () => {
    const db = await open();
    const [first, second, third] = [1, 2, 3].map(() => new Lease(db, 'job'));
    expect([await first.hold(), await second.hold()]).toEqual([true, false]);
    await first.release();
    expect([await second.hold(), await third.hold()]).toEqual([true, false]);
    await db.query(`UPDATE leases SET expires_at = now() - interval '1 s'`);
    expect(await third.hold()).toBe(true);
  });
});
