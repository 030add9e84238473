import {
  chmodSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, jest, test } from '@jest/globals';
import { openEmbedded } from '../../src/db/embedded.ts';
import { readHealth } from '../../src/integrations/monitoring/health.ts';
import { copyEmbeddedDatabase } from '../harness/embedded-template.ts';
import { temporaryFolder } from '../harness/leftovers.ts';
import { waitFor } from '../harness/wait-for.ts';

const log = { info() {}, warn() {}, error: jest.fn() };
const newFolder = () => temporaryFolder('embedded').path;
const modeOf = (...path) => (lstatSync(join(...path)).mode & 0o777).toString(8);
const allIn = (folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name));
const modesIn = (folder) =>
  new Set(
    [folder, ...allIn(folder)].map(
      (path) => `${lstatSync(path).isDirectory() ? 'folder' : 'file'} ${modeOf(path)}`,
    ),
  );
const PRIVATE = new Set(['folder 700', 'file 600']);

describe('a folder that anyone could read', () => {
  let folder, db;
  beforeAll(async () => {
    folder = await copyEmbeddedDatabase(newFolder());
    for (const path of [folder, ...allIn(folder)])
      chmodSync(path, lstatSync(path).isDirectory() ? 0o777 : 0o666);
    db = await openEmbedded(folder, log);
  });
  afterAll(() => db?.close());
  afterEach(() => jest.restoreAllMocks());

  const health = () => readHealth(db, {});
  function passSeconds(seconds) {
    const now = performance.now() + seconds * 1000;
    jest.spyOn(performance, 'now').mockReturnValue(now);
  }

  test('is private once it is open, and so is each new file', async () => {
    await db.script('CREATE TABLE newer AS SELECT 1; SELECT pg_switch_wal(); CHECKPOINT');
    expect(modesIn(folder)).toEqual(PRIVATE);
  });

  test("returns JavaScript's own types, and PostgreSQL's error codes", async () => {
    const [at, bytes] = [new Date(5), new Uint8Array([1])];
    expect(
      await db.query(
        `SELECT $1::timestamptz AS at, $2::bytea AS bytes, 7::bigint AS n, '{"a":[1]}'::jsonb AS json, $3::text[] AS list`,
        [at, bytes, ['"', null]],
      ),
    ).toStrictEqual([{ at, bytes, n: 7, json: { a: [1] }, list: ['"', null] }]);
    await expect(db.query('SELECT 1 / 0')).rejects.toMatchObject({ code: '22012' });
    const swallowing = db.transaction((sql) => sql.query('SELECT 1 / 0').catch(() => undefined));
    await expect(swallowing).rejects.toMatchObject({ code: '25P02' });
  });

  test('leaves the main thread free during a query', async () => {
    let ticks = 0;
    const timer = setInterval(() => ticks++, 1);
    await db.query('SELECT count(*) FROM generate_series(1, 500000)').finally(() => clearInterval(timer));
    expect(ticks).toBeGreaterThan(0);
  });

  test('is reported as busy, then as stuck, by a health check that needs no connection', async () => {
    await db.transaction(async (sql) => {
      expect((await health()).status).toBe('ok');
      passSeconds(10);
      expect(await health()).toMatchObject({
        status: 'degraded',
        parts: { database: expect.stringMatching(/^busy/) },
      });
      passSeconds(60);
      expect(await health()).toMatchObject({
        status: 'unavailable',
        parts: { database: expect.stringMatching(/^stuck/) },
      });
      await sql.query('SELECT');
      expect((await health()).status).toBe('degraded');
    });
    expect((await health()).status).toBe('ok');
  });

  test('keeps its WAL small however much is written', async () => {
    for (let round = 0; round < 10; round++)
      await db.query(`SELECT pg_logical_emit_message(true, 'filler', repeat('x', 10000000))`);
    expect((await db.query('SELECT FROM pg_ls_waldir()')).length).toBeLessThanOrEqual(4);
  });

  test('starts again after a crash, with what was committed and nothing of the transaction that was cut off', async () => {
    await db.script(`CREATE TABLE kept AS SELECT 'committed' AS what`);
    const cutOff = db.transaction(async (sql) => {
      await sql.query(`INSERT INTO kept VALUES ('before')`);
      await expect(sql.script('SET exit_on_error = on; SELECT 1 / 0')).rejects.toThrow();
      expect(await health()).toMatchObject({
        status: 'unavailable',
        parts: { database: expect.stringMatching(/has stopped.*division by zero/) },
      });
      await waitFor(() => db.trouble()?.working !== false);
      await sql.query(`INSERT INTO kept VALUES ('after')`).catch(() => undefined);
    });
    await expect(cutOff).rejects.toThrow('the embedded database has stopped');
    expect(await db.query('SELECT what FROM kept')).toEqual([{ what: 'committed' }]);
    expect(log.error).toHaveBeenCalledTimes(1);
  });
});

test("in a shared folder, only Herald's files change, no link is followed, and a left backup goes", async () => {
  const folder = await copyEmbeddedDatabase(newFolder());
  const leftover = join(folder, 'backup-0b0e4f0c-7a53-4c1e-9d0a-3f6f1c2d4e5f');
  mkdirSync(join(folder, 'theirs'));
  for (const name of ['backup-notes', 'theirs/file']) writeFileSync(join(folder, name), '');
  writeFileSync(leftover, '');
  symlinkSync(join(folder, 'theirs'), join(folder, 'postgres/to-folder'));
  symlinkSync(join(folder, 'backup-notes'), join(folder, 'postgres/to-file'));
  const others = ['.', 'backup-notes', 'theirs', 'theirs/file'];
  for (const name of [...others, 'postgres']) chmodSync(join(folder, name), 0o755);

  await (await openEmbedded(folder, log)).close();
  expect(others.map((name) => modeOf(folder, name))).toEqual(['755', '755', '755', '755']);
  expect([modeOf(folder, 'postgres'), existsSync(leftover)]).toEqual(['700', false]);
});

test.each([
  ['postgres/notes', "is not Herald's database"],
  ['lock', "is not Herald's lock"],
])("someone else's %s is refused, and left as it is", async (name, problem) => {
  const folder = newFolder();
  mkdirSync(join(folder, 'postgres'));
  writeFileSync(join(folder, name), '');
  chmodSync(join(folder, name), 0o644);
  await expect(openEmbedded(folder, log)).rejects.toThrow(problem);
  expect(modeOf(folder, name)).toBe('644');
});

test('a new database is private, with the folders above it', async () => {
  const top = join(newFolder(), 'new');
  const db = await openEmbedded(join(top, 'data'), log);
  const modes = modesIn(top);
  await db.close();
  expect(modes).toEqual(PRIVATE);
});
