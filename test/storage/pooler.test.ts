import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { connectReadOnly } from '../../src/core/accounts/sources/read-only.ts';
import { SqlSource } from '../../src/core/accounts/sources/sql.ts';
import { restoreBackup } from '../../src/integrations/backup/restore.ts';
import { writeBackup } from '../../src/integrations/backup/write.ts';
import { runForeignSql } from '../../src/db/foreign-sql.ts';
import { connectDatabase, openDatabase } from '../../src/db/open.ts';
import { applySchemaFile } from '../../src/db/provider-schemas.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { temporaryFolder } from '../harness/leftovers.ts';
import { startPgBouncer } from '../harness/pgbouncer.ts';
import { queryPostgres } from '../harness/postgres.ts';

const [postgres] = databases;
const SESSION_STATE = `SELECT pg_backend_pid() AS pid, current_user,
  (SELECT json_object_agg(name, setting) FROM pg_settings WHERE name NOT LIKE 'plpgsql.%') AS settings,
  coalesce(current_setting('mine.flag', true), '') AS custom,
  ARRAY(SELECT name FROM pg_prepared_statements) AS prepared,
  ARRAY(SELECT objid FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()) AS locks,
  ARRAY(SELECT name FROM pg_cursors) AS cursors, ARRAY(SELECT pg_listening_channels()) AS channels,
  ARRAY(SELECT relname::text FROM pg_class WHERE relnamespace = pg_my_temp_schema()) AS temporary`;
const LITTER = `SET work_mem = '7MB'; SET mine.flag = 'on'; SELECT pg_advisory_lock(1); PREPARE mine AS SELECT 1;
  CREATE TEMP TABLE scratch (a int); DECLARE mine CURSOR WITH HOLD FOR SELECT 1; LISTEN mine`;
const SETTINGS = `SELECT current_setting('jit') AS jit, current_setting('statement_timeout') AS statement,
  current_setting('idle_in_transaction_session_timeout') AS idle, current_setting('transaction_read_only') AS read_only`;
let pooler;

beforeAll(async () => {
  pooler = await startPgBouncer(await postgres.emptyLocation(), 1);
});
afterAll(() => pooler?.stop());

/** Runs `work` on a new database, and checks what the next client finds on the pool's one connection. */
async function leavesNothing(connect, work) {
  const url = pooler.urlFor(await postgres.emptyLocation());
  const before = await queryPostgres(url, SESSION_STATE);
  const db = await connect(url, silentLog);
  try {
    await work(db, url);
    expect(await queryPostgres(url, SESSION_STATE)).toEqual(before);
  } finally {
    await db.close();
  }
}

test('the source is read-only and time-limited, and the next client can write', () =>
  leavesNothing(connectReadOnly, async (db, url) => {
    expect(await db.query(SETTINGS)).toEqual([
      { jit: 'off', statement: '30s', idle: '10s', read_only: 'on' },
    ]);
    await expect(db.query('CREATE TABLE a ()')).rejects.toThrow('read-only');
    await expect(db.query('COMMIT; CREATE TABLE a ()')).rejects.toThrow('multiple commands');
    await queryPostgres(url, 'CREATE TABLE a ()');
  }));

test("what an admin's query sets or locks is undone, even if it fails", () =>
  leavesNothing(connectReadOnly, async (db) => {
    const effects = `set_config('work_mem', '7MB', false), set_config('mine.flag', 'on', false) AS b, pg_try_advisory_lock(1)`;
    const read = (more) =>
      new SqlSource(db, `SELECT 'ann' AS user_id, ${effects}${more}`, 'example.org').slice('', 9);
    expect((await read('')).accounts).toHaveLength(1);
    await expect(read(', 1 / (random() * 0)::int AS c')).rejects.toThrow('division by zero');
  }));

test("Herald's own statements have their settings, and leave neither those nor a prepared statement", () =>
  leavesNothing(openDatabase, async (db) => {
    const read = (sql) => sql.query(SETTINGS, [], { prepare: true });
    const results = await Promise.all([read(db), read(db), db.transaction(read), db.transaction(read)]);
    expect(results.flat()).toEqual(
      Array(4).fill({ jit: 'off', statement: '0', idle: '10s', read_only: 'off' }),
    );
    await expect(db.query('SELECT 1 / 0')).rejects.toThrow('division by zero');
  }));

test("a provider's statement leaves nothing, even if it fails", () =>
  leavesNothing(connectDatabase, async (db) => {
    const run = (text) => db.transaction((sql) => runForeignSql(sql, () => sql.script(text)));
    await run(`${LITTER}; SET ROLE pg_monitor`);
    await expect(run(`${LITTER}; SELECT 1 / 0`)).rejects.toThrow('division by zero');
  }));

test("a provider's schema file, a backup and a restore leave nothing", async () => {
  const path = join(temporaryFolder('backup').path, 'backup');
  const sql = `CREATE TABLE provider_a (a int); ${LITTER}; SELECT set_config('search_path', '', false)`;
  await leavesNothing(openDatabase, async (db) => {
    await applySchemaFile(db, silentLog, 'mine', { name: '1.sql', sql });
    await writeBackup(db, 'example.org', new Date(), createWriteStream(path));
  });
  await leavesNothing(connectDatabase, async (db) => {
    await restoreBackup(db, path, 'example.org');
    expect(await db.query('SELECT FROM provider_a')).toEqual([]);
  });
});

test('a direct connection keeps its prepared statements', async () => {
  const db = await postgres.open();
  await db.query('SELECT $1::int', [1], { prepare: true });
  expect(await db.query('SELECT FROM pg_prepared_statements')).toHaveLength(1);
});
