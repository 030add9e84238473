import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { AccountMirror } from '../../src/core/accounts/mirror.ts';
import { connectReadOnly } from '../../src/core/accounts/sources/read-only.ts';
import { SqlSource } from '../../src/core/accounts/sources/sql.ts';
import { readWatchState, watchAccounts } from '../../src/core/accounts/watcher.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { queryPostgres } from '../harness/postgres.ts';

const [postgres] = databases;
const id = (name) => `@${name}:example.org`;
const ids = (accounts) => accounts.map(({ user_id }) => user_id);
let url, readOnly;
const run = (text, values) => queryPostgres(url, text, values);
const sourceOf = (query) => new SqlSource(readOnly, query, 'example.org');
const read = async (query) => (await sourceOf(query).slice(undefined, 100)).accounts;

beforeAll(async () => {
  url = await postgres.emptyLocation();
  readOnly = connectReadOnly(url, silentLog);
  await run(`
    CREATE TABLE terms (user_id text, consent_version text, deactivated boolean, last_seen_ts bigint);
    INSERT INTO terms VALUES ('alice', '1.9', false, 1700000000), ('@alice:example.org', '1.10', false, 1600000000),
      ('bob', '1.0', false, NULL), ('bob', '2.0', true, NULL), ('carol', NULL, NULL, NULL),
      ('@dave:elsewhere.example', '1.0', false, NULL), ('two:parts:here', NULL, NULL, NULL), (NULL, '1.0', NULL, NULL);
    CREATE FUNCTION wipe() RETURNS text LANGUAGE sql AS 'DELETE FROM terms RETURNING user_id'`);
});
afterAll(() => readOnly?.close());

test('user_id alone is enough, and remote and malformed ids are left out', async () => {
  expect(ids(await read('SELECT user_id FROM terms'))).toEqual(['alice', 'bob', 'carol'].map(id));
});

test("a user's rows make one account, however they are spelt and wherever a slice ends", async () => {
  const source = sourceOf('SELECT * FROM terms');
  const [alice, bob, carol] = await source.lookUp(['alice', 'bob', 'carol', 'nobody'].map(id));
  expect(alice.agreements.map(({ version }) => version).sort()).toEqual(['1.10', '1.9']);
  expect(alice.last_seen_at.getTime()).toBe(1_700_000_000_000);
  expect([bob.deactivated, carol.agreements]).toEqual([true, []]);

  const swept = [];
  for (let next; next !== null;) {
    const slice = await source.slice(next, 1);
    swept.push(...slice.accounts);
    ({ next } = slice);
  }
  expect(swept).toEqual([alice, alice, bob, carol]);
});

test.each([
  ['a timestamptz', "'2024-05-06 09:08:09+02'::timestamptz"],
  ['seconds', '1714979289'],
  ['milliseconds', '1714979289000'],
  ['numeric seconds', '1714979289.0'],
])('a time may be %s', async (_name, time) => {
  const source = sourceOf(
    `SELECT 'alice' AS user_id, '1.0' AS consent_version, ${time} AS consent_ts, ${time} AS creation_ts`,
  );
  const [alice] = await source.newest(new Date('2024-05-06T07:08:00Z'), 10);
  expect(alice.agreements[0].happened_at.toISOString()).toBe('2024-05-06T07:08:09.000Z');
  expect(await source.newest(new Date('2024-05-06T07:09:00Z'), 10)).toEqual([]);
});

test.each([
  ';',
  ' ;\r\n',
  ' -- everyone',
  "; -- that's all\n-- really\n",
  '; /* the end; */',
  " AND user_id <> '; --'",
  ` -- one; ${'-'.repeat(80)}\n AND true`,
])('a query may end in %j', async (ending) => {
  expect(ids(await read(`SELECT user_id FROM terms WHERE user_id = 'bob'${ending}`))).toEqual([id('bob')]);
});

test.each([
  'DELETE FROM terms RETURNING user_id',
  'WITH gone AS (DELETE FROM terms RETURNING user_id) SELECT * FROM gone',
  'SELECT user_id FROM terms; DELETE FROM terms',
  'SELECT wipe() AS user_id',
])('%s is refused and changes nothing, even as a superuser', async (query) => {
  await expect(read(query)).rejects.toThrow(/accounts\.query .* one SELECT that only reads/);
  expect(await run('SELECT FROM terms')).toHaveLength(8);
});

test.each([
  ["'alice' AS name", 'no column called user_id'],
  ["'alice' AS user_id, 1.10::float AS consent_version", 'consent_version is double precision'],
  ["'alice' AS user_id, current_date AS consent_version", 'consent_version is date'],
  ["'alice' AS user_id, 'today' AS creation_ts", 'creation_ts is text'],
  ["'alice' AS user_id, 'today' AS last_seen_ts", 'last_seen_ts must be a timestamptz'],
  ["'alice' AS user_id, 'no' AS deactivated", 'deactivated must be a boolean'],
])('SELECT %s is refused, naming the column', async (columns, message) => {
  await expect(read(`SELECT ${columns}`)).rejects.toThrow(message);
  await expect(sourceOf(`SELECT ${columns}`).lookUp([id('alice')])).rejects.toThrow(message);
});

/** Ten old accounts, swept three at a time, with the test as the clock. */
async function watched(table) {
  await run(`CREATE TABLE ${table} AS
    SELECT 'm' || n AS user_id, 1000::bigint AS creation_ts, NULL::text AS consent_version FROM generate_series(0, 9) n`);
  const db = await postgres.open();
  const source = sourceOf(`SELECT * FROM ${table}`);
  const changed = [];
  const mirror = new AccountMirror({
    db,
    source,
    serverName: 'example.org',
    noticesUserId: id('notices'),
    onChange: async (_sql, accounts) => void changed.push(...ids(accounts)),
    afterChange() {},
  });
  let time = Date.UTC(2026, 0, 1);
  const settings = { poll_interval: 5000, sweep_size: 3 };
  const parts = {
    db,
    source,
    mirror,
    config: { accounts: settings },
    onListed() {},
    clock: () => new Date(time),
    log: silentLog,
  };
  return {
    swept: async () => (await readWatchState(db, 'sql')).swept_at !== null,
    register: (name) => run(`INSERT INTO ${table} VALUES ($1, $2)`, [name, time / 1000]),
    /** Returns who changed. */
    async step(milliseconds) {
      time += milliseconds;
      await watchAccounts(parts);
      return changed.splice(0);
    },
  };
}

test('new accounts are noticed at the next poll, and other changes within one sweep', async () => {
  const { step, swept, register } = await watched('members');
  const first = [];
  while (!(await swept())) first.push(...(await step(0)));
  expect(new Set(first).size).toBe(10);

  await run("UPDATE members SET consent_version = '1.0' WHERE user_id = 'm9'");
  const names = ['z1', 'z2', 'z3', 'z4'];
  for (const name of names) await register(name);
  expect(await step(4999)).toEqual([]);
  expect((await step(1)).sort()).toEqual(names.map(id));
  expect([await step(5000), await step(5000), await step(5000)]).toEqual([[], [], [id('m9')]]);
});

test('an account made behind the cursor of a long first sweep is not left for the second', async () => {
  const { step, register } = await watched('latecomers');
  await step(0);
  await register('a');
  expect(await step(600_000)).toContain(id('a'));
});

test('activity is read from a time in any form, and from no other column', async () => {
  const since = new Date(1_650_000_000_000);
  const active = (value) => sourceOf(`SELECT user_id, ${value} FROM terms`).activeSince(since, 10);
  for (const time of ['last_seen_ts', 'last_seen_ts * 1000', 'to_timestamp(last_seen_ts)'])
    expect(await active(`${time} AS last_seen_ts`)).toEqual([{ user_id: id('alice'), at: new Date(1.7e12) }]);
  expect(await active('deactivated')).toEqual([]);
});

test('a query can say who is suspended, locked or ignoring, in any of their rows', async () => {
  const columns = 'deactivated AS suspended, deactivated::integer AS locked, deactivated AS ignores_notices';
  const [alice, bob] = await read(`SELECT user_id, ${columns} FROM terms`);
  expect(alice).toMatchObject({ suspended: false, locked: false, ignores_notices: false });
  expect(bob).toMatchObject({ suspended: true, locked: true, ignores_notices: true });
});
