import { afterEach, expect, test } from '@jest/globals';
import { connectReadOnly } from '../../src/core/accounts/sources/read-only.ts';
import { connectPostgres } from '../../src/db/postgres.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { startPgBouncer } from '../harness/pgbouncer.ts';
import { queryPostgres } from '../harness/postgres.ts';
import { startLink } from '../harness/tcp-link.ts';
import { waitFor } from '../harness/wait-for.ts';

const [postgres] = databases;
const SILENT = 'did not respond in time';
const TIMEOUTS = { reply: 1500, quiet: 200, unknown: 600_000, brief: 200 };
// Longer than it takes to give up on a silent server.
const SLOW = 'SELECT pg_sleep(3)';

const stops = [];
afterEach(async () => {
  for (const stop of stops.splice(0).reverse()) await stop();
});

async function linkTo(url) {
  const link = await startLink(url);
  stops.push(link.stop);
  return link;
}

async function poolerFor(url) {
  const pooler = await startPgBouncer(url, 1);
  stops.push(pooler.stop);
  return pooler.urlFor(url);
}

/** Every test also shows that closing does not hang. */
async function connect(url, timeouts = {}, how = connectPostgres) {
  const db = how(url, silentLog, { timeouts: { ...TIMEOUTS, ...timeouts } });
  stops.push(() => db.close());
  await works(db);
  return db;
}

const works = (db) => waitFor(() => db.query('SELECT'));

test.each([
  ['a query', 'SELECT 1', (db) => db.query('SELECT 1'), SILENT],
  ['BEGIN', 'BEGIN', (db) => db.transaction(async () => undefined), SILENT],
  [
    'a statement in a transaction',
    'SELECT 1',
    (db) => db.transaction((sql) => sql.query('SELECT 1')),
    SILENT,
  ],
  ['COMMIT', 'COMMIT', (db) => db.transaction(async () => undefined), SILENT],
  ['ROLLBACK', 'ROLLBACK', (db) => db.transaction((sql) => sql.query('SELECT 1 / 0')), 'division by zero'],
])('silence at %s ends in an error, and the next connection works', async (_name, text, run, words) => {
  const link = await linkTo(await postgres.emptyLocation());
  const db = await connect(link.url);
  link.goSilent(text);
  await expect(run(db)).rejects.toThrow(words);
  link.comeBack();
  await works(db);
});

test('more callers than connections all get an error, and the database closes while the server is silent', async () => {
  const link = await linkTo(await postgres.emptyLocation());
  const db = await connect(link.url);
  link.goSilent();
  const results = await Promise.allSettled(Array.from({ length: 30 }, () => db.query('SELECT')));
  expect(results.filter(({ status }) => status === 'rejected')).toHaveLength(30);
});

test('a statement whose reply is lost ends in an error though the server is up', async () => {
  const url = await postgres.emptyLocation();
  const link = await linkTo(url);
  const db = await connect(link.url);
  const slow = db.query('SELECT pg_sleep(2)').catch(String);
  await waitFor(
    async () =>
      (await queryPostgres(url, `SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'`)).length > 0,
  );
  link.goSilent();
  link.comeBack();
  expect(await slow).toContain(SILENT);
});

test('slow work and a wait for a lock are not cut off, even behind a pooler with no connection to spare', async () => {
  const url = await postgres.emptyLocation();
  const [direct, pooled] = [
    await connect(url, { unknown: 0, reply: 10_000 }),
    await connect(await poolerFor(url)),
  ];
  let waiting;
  const holding = direct.transaction(async (sql) => {
    await sql.query('SELECT pg_advisory_xact_lock(1)');
    waiting = direct.query('SELECT pg_advisory_xact_lock(1)');
    await sql.query(SLOW);
  });
  const results = await Promise.allSettled([holding.then(() => waiting), pooled.query(SLOW)]);
  expect(results.filter(({ status }) => status === 'rejected')).toEqual([]);
});

test('silence behind a pooler ends in an error too', async () => {
  const link = await linkTo(await postgres.emptyLocation());
  const db = await connect(await poolerFor(link.url), { unknown: 500 });
  link.goSilent('SELECT 1');
  await expect(db.transaction((sql) => sql.query('SELECT 1'))).rejects.toThrow(SILENT);
});

test('the account source gives up on a silent server, and recovers', async () => {
  const link = await linkTo(await postgres.emptyLocation());
  const source = await connect(link.url, { unknown: 500 }, connectReadOnly);
  link.goSilent('SELECT 1');
  await expect(source.query('SELECT 1')).rejects.toThrow(SILENT);
  link.comeBack();
  await works(source);
});

test('when the first host goes silent, the second takes over', async () => {
  const url = await postgres.emptyLocation();
  const link = await linkTo(url);
  const db = await connect(url.replace('@', `@127.0.0.1:${link.port},`));
  link.goSilent();
  await expect(db.query('SELECT')).rejects.toThrow(SILENT);
  await works(db);
});

test('a server that turns read-only is given up until it takes writes again', async () => {
  const url = await postgres.emptyLocation();
  const name = new URL(url).pathname.slice(1);
  const setReadOnly = (value) =>
    queryPostgres(
      url.replace(name, 'postgres'),
      `ALTER DATABASE ${name} SET default_transaction_read_only = ${value}`,
    );
  const db = await connect(url);
  await setReadOnly('on');
  // As a reload of the server's settings would, for the connection that is open already.
  await db.script('SET default_transaction_read_only = on');
  await expect(db.query('CREATE TABLE a ()')).rejects.toThrow('read-only transaction');
  await expect(db.query('SELECT')).rejects.toThrow('the server is read-only');
  await setReadOnly('off');
  await db.query('CREATE TABLE a ()');
});
