// Synapse's tables as an older release has them, and as an admin's grants show them. The end-to-end tests have the real ones.
import { afterAll, beforeAll, beforeEach, expect, test } from '@jest/globals';
import { AccountMirror, connectReadOnly, SynapseDatabaseSource } from '../../src/core/accounts/index.ts';
import { deniedGrants, grantStatement, SYNAPSE_GRANTS } from '../../src/core/accounts/index.ts';
import { readWatchState, watchAccounts } from '../../src/core/accounts/watcher.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { queryPostgres } from '../harness/postgres.ts';

const [postgres] = databases;
const ANN = '@ann:example.org';
const NOTICES = '@notices:example.org';
let url, db, readOnly, source, changes, lookedUp;
const inSynapse = (text) => queryPostgres(url, text);
const stored = async () => (await db.query('SELECT * FROM accounts WHERE user_id = $1', [ANN]))[0];

beforeAll(async () => {
  [url, db] = [await postgres.emptyLocation(), await postgres.open()];
  await inSynapse('CREATE ROLE reader LOGIN');
  readOnly = connectReadOnly(url.replace('postgres@', 'reader@'), silentLog);
});
afterAll(() => readOnly?.close());

beforeEach(async () => {
  await inSynapse(`
    DROP TABLE IF EXISTS users, ignored_users, profiles, devices, user_ips, user_threepids;
    CREATE TABLE users (name text, creation_ts bigint, is_guest smallint, deactivated smallint, appservice_id text,
      user_type text, consent_version text, consent_ts bigint, consent_server_notice_sent text,
      locked boolean, suspended boolean);
    CREATE TABLE ignored_users (ignorer_user_id text, ignored_user_id text);
    CREATE TABLE profiles (full_user_id text, displayname text);
    CREATE TABLE devices (user_id text, last_seen bigint);
    CREATE TABLE user_ips (user_id text, last_seen bigint);
    CREATE TABLE user_threepids (user_id text, medium text, address text, validated_at bigint);
    INSERT INTO users (name, creation_ts) VALUES ('${ANN}', 1600000000), ('@ben:example.org', 1600000000);
    INSERT INTO profiles VALUES ('${ANN}', 'Ann');
    INSERT INTO ignored_users VALUES ('${ANN}', '@ben:example.org');
    ${Object.keys(SYNAPSE_GRANTS)
      .map((name) => grantStatement(name, 'reader'))
      .join('\n')}`);
  await db.script(`DELETE FROM accounts; DELETE FROM settings WHERE name = 'accounts.watch'`);
  source = new SynapseDatabaseSource(readOnly, 'example.org', NOTICES);
  const lookUp = source.lookUp.bind(source);
  source.lookUp = (userIds) => (lookedUp.push(...userIds), lookUp(userIds));
  await sweep();
});

async function sweep() {
  [changes, lookedUp] = [[], []];
  const parts = { db, source, serverName: 'example.org', noticesUserId: NOTICES, log: silentLog };
  const onChange = async (_sql, _accounts, changed) => void changes.push(changed);
  const mirror = new AccountMirror({ ...parts, onChange, afterChange() {} });
  const config = { accounts: { poll_interval: 0 } };
  await watchAccounts({ ...parts, mirror, config, clock: () => new Date(), onListed() {} });
}

test('a sweep reads no account in full while nothing changes', async () => {
  await sweep();
  expect([lookedUp, changes]).toEqual([[], []]);
  expect(await stored()).toMatchObject({ suspended: false, locked: false, ignores_notices: false });
});

test.each([
  [{ suspended: true }, `UPDATE users SET suspended = true WHERE name = '${ANN}'`],
  [{ locked: true }, `UPDATE users SET locked = true WHERE name = '${ANN}'`],
  [{ deactivated: true }, `UPDATE users SET deactivated = 1 WHERE name = '${ANN}'`],
  [{ ignores_notices: true }, `INSERT INTO ignored_users VALUES ('${ANN}', '${NOTICES}')`],
  [{ display_name: 'Anna' }, `UPDATE profiles SET displayname = 'Anna'`],
  [{ email: 'a@b.example' }, `INSERT INTO user_threepids VALUES ('${ANN}', 'email', 'a@b.example', 1)`],
  [{ last_seen_at: new Date(1.7e12) }, `INSERT INTO user_ips VALUES ('${ANN}', 1.7e12)`],
])('a sweep notices %j, and reads that account alone', async (expected, change) => {
  await inSynapse(change);
  await sweep();
  expect(await stored()).toMatchObject(expected);
  expect(lookedUp).toEqual([ANN]);
});

test('a quiet sweep reads ahead and then waits, and ends no later than slice by slice', async () => {
  await inSynapse(
    `INSERT INTO users (name) SELECT '@u' || n || ':example.org' FROM generate_series(1, 28) n`,
  );
  await sweep();
  const skim = source.skim.bind(source);
  const sizes = [];
  source.sliceSize = 4;
  source.skim = (after, limit) => (sizes.splice(-1, 1, limit), skim(after, limit));
  do {
    sizes.push(0);
    await sweep();
  } while ((await readWatchState(db, source.name)).after !== undefined);
  expect(sizes).toEqual([4, 12, 0, 0, 0, 0, 0, 12, 0, 0, 0, 0, 0, 12]);
});

test('the end of ignoring is passed on', async () => {
  await inSynapse(`INSERT INTO ignored_users VALUES ('${ANN}', '${NOTICES}')`);
  await sweep();
  expect(changes).toMatchObject([{ barrierLifted: [], stoppedIgnoring: [] }]);
  await inSynapse('DELETE FROM ignored_users');
  await sweep();
  expect(changes).toMatchObject([{ barrierLifted: [ANN], stoppedIgnoring: [ANN] }]);
});

test('an account that the first release stored does not look changed, and gains its digest', async () => {
  await db.query(`UPDATE accounts SET digest = NULL, fingerprint = 'pdhtlG6v+76bCUUK' WHERE user_id = $1`, [
    ANN,
  ]);
  await sweep();
  expect([lookedUp, changes]).toEqual([[ANN], []]);
  await sweep();
  expect(lookedUp).toEqual([]);
});

test('a grant that is taken away fails no read, and is named', async () => {
  await inSynapse('REVOKE ALL ON profiles, ignored_users, user_ips FROM reader');
  expect(await source.lookUp([ANN])).toMatchObject([{ display_name: null }]);
  expect(await source.activeSince(new Date(0), 10)).toEqual([]);
  expect(deniedGrants(await source.access())).toEqual(['ignored_users', 'profiles', 'user_ips']);
});

test('columns that an older Synapse lacks are done without, and no grant is asked for them', async () => {
  await inSynapse('ALTER TABLE users DROP suspended, DROP locked');
  source = new SynapseDatabaseSource(readOnly, 'example.org', NOTICES);
  expect(await source.lookUp([ANN])).toMatchObject([{ suspended: false, locked: false }]);
  expect(deniedGrants(await source.access())).toEqual([]);
});

test('activity is each local user once, at their latest time', async () => {
  await inSynapse(`INSERT INTO user_ips VALUES
    ('${ANN}', 1.7e12), ('${ANN}', 1.8e12), ('@ben:example.org', 1.6e12), ('@far:away.example', 1.8e12)`);
  expect(await source.activeSince(new Date(1.65e12), 10)).toEqual([{ user_id: ANN, at: new Date(1.8e12) }]);
});
