import { createHmac } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import {
  connectReadOnly,
  SynapseAdminApiSource,
  SynapseDatabaseSource,
} from '../../src/core/accounts/index.ts';
import { SynapseAdmin } from '../../src/matrix/synapse-admin.ts';
import { silentLog } from '../harness/databases.ts';
import {
  linkIn,
  postAgreement,
  queryPostgres,
  readInbox,
  requestJson,
  roomsOf,
  settled,
  startStack,
  successOf,
  temporaryFolder,
  waitFor,
} from '../harness/index.ts';
import { insertOldAccount } from '../harness/old-account.ts';
import { steps } from '../harness/steps.ts';

const FORM_SECRET = 'the-form-secret-of-synapse';
const BRIDGE_TOKEN = 'the-token-of-a-bridge';
const DOCUMENTED_SQL = /```sql\n([^`]+)```/.exec(readFileSync('docs/reference/accounts.md', 'utf8'))[1];

let stack, herald, synapse, readOnlyUrl;
const inSynapse = (text, values) => queryPostgres(stack.synapseDatabaseUrl, text, values);
const userPath = (userId) => `/_synapse/admin/v2/users/${encodeURIComponent(userId)}`;
const modify = (user, changes) => successOf(synapse.admin.request('PUT', userPath(user.id), changes));
const send = (userId) => herald.api('POST', '/notices', { users: [userId], body: 'Hello' });
const counts = async () => (await herald.api('GET', '/status')).body;

/** By the homeserver's own tables, since not every kind of account can sync. */
const wasInvited = async (userId) =>
  (await inSynapse('SELECT FROM room_memberships WHERE user_id = $1', [userId])).length > 0;

async function agreeInSynapse({ localpart }, version) {
  const h = createHmac('sha256', FORM_SECRET).update(localpart).digest('hex');
  const { status } = await postAgreement(`${synapse.url}/_matrix/consent?u=${localpart}&h=${h}`, version);
  expect(status).toBe(200);
}

async function reactivate(user) {
  await modify(user, { deactivated: false, password: user.password });
  const identifier = { type: 'm.id.user', user: user.id };
  const login = { type: 'm.login.password', identifier, password: user.password };
  const url = `${synapse.url}/_matrix/client/v3/login`;
  user.token = (await successOf(requestJson('POST', url, login))).access_token;
}

async function restartWith(settings) {
  await herald.stop();
  herald.configure(settings);
  await herald.start();
}

/** Starts on an empty database, with the accounts of earlier tests out of the way. */
async function startAfresh(accounts, { adminToken = false, exempt = [] } = {}) {
  await herald.stop();
  herald.configure({
    database: await stack.postgres.createDatabase(),
    homeserver: { admin_token: adminToken ? synapse.admin.token : null },
    accounts: { database_url: null, query: null, sweep_size: null, ...accounts },
    user_consent: { exempt_users: exempt, send_server_notice_to_guests: false },
  });
  await herald.start();
}

async function everyone() {
  return (await inSynapse('SELECT name FROM users')).map(({ name }) => name);
}

beforeAll(async () => {
  const folder = temporaryFolder('bridge').path;
  stack = await startStack({
    startHerald: false,
    files: {
      'policies/en/1.10.md': '# Privacy',
      'synapse/en/1.10.html': 'Privacy',
      'synapse/en/success.html': 'Ok',
    },
    herald: {
      delivery: { pace: 'full' },
      user_consent: {
        version: '1.10',
        server_notice_content: { body: '{{ display_name }}: %(consent_uri)s' },
      },
    },
  });
  ({ herald, synapse } = stack);
  const bridge = join(folder, 'bridge.yaml');
  const namespaces = { users: [{ regex: '@.*-bridged:.*', exclusive: true }] };
  const tokens = { as_token: BRIDGE_TOKEN, hs_token: 'unused' };
  writeFileSync(
    bridge,
    JSON.stringify({ id: 'bridge', url: null, sender_localpart: 'bridge', ...tokens, namespaces }),
  );
  const port = Number(new URL(synapse.url).port);
  await synapse.stop();
  await synapse.start({
    form_secret: FORM_SECRET,
    background_updates: { sleep_enabled: false },
    user_consent: { template_dir: join(herald.dir, 'synapse'), version: '1.10' },
    app_service_config_files: [herald.registrationPath, herald.tagRegistrationPath, bridge],
    listeners: [
      { port, bind_addresses: ['127.0.0.1'], type: 'http', resources: [{ names: ['client', 'consent'] }] },
    ],
  });
  // A new Synapse cannot reactivate an account until it has built its indexes.
  await waitFor(async () => (await inSynapse('SELECT FROM background_updates')).length === 0);
  await inSynapse(DOCUMENTED_SQL);
  readOnlyUrl = stack.synapseDatabaseUrl.replace('postgres@', 'herald_ro@');
});
afterAll(() => stack?.stop());

describe.each(['synapse_database', 'synapse_admin_api'])('%s, four accounts at a time', (source) => {
  const step = steps();
  const users = {};
  const named = (name) => `${source}-${name}`;
  let earlier;

  beforeAll(async () => {
    await herald.stop();
    earlier = await everyone();
    for (const name of ['older', 'current', 'newer', 'gone', 'listed'])
      users[name] = await synapse.createUser(named(name));
    for (const userType of ['bot', 'support'])
      users[userType] = await synapse.createUser(named(userType), { userType });
    users.guest = await synapse.createGuest();
    const bridged = { type: 'm.login.application_service', username: named('bridged'), inhibit_login: true };
    const url = `${synapse.url}/_matrix/client/v3/register`;
    users.bridged = { id: (await successOf(requestJson('POST', url, bridged, BRIDGE_TOKEN))).user_id };
    await agreeInSynapse(users.older, '1.9');
    await agreeInSynapse(users.current, '1.10');
    await agreeInSynapse(users.newer, '1.11');
    await modify(users.gone, { deactivated: true });

    const adminToken = source === 'synapse_admin_api';
    await startAfresh(
      { source, sweep_size: 4, ...(!adminToken && { database_url: readOnlyUrl }) },
      { adminToken, exempt: [...earlier, '*-list?d'] },
    );
  });

  step('of all kinds of account, only a person who is behind is asked', async () => {
    await settled(herald);
    const invited = [];
    for (const [name, { id }] of Object.entries(users)) if (await wasInvited(id)) invited.push(name);
    expect(invited).toEqual(['older']);
    expect((await counts()).accounts.total).toBe((await everyone()).length);
  });

  step('a new account is asked by its display name', async () => {
    const user = await synapse.createUser(named('new'), { displayName: 'Newcomer' });
    expect((await readInbox(user)).bodies).toEqual([expect.stringMatching(/^Newcomer: http/)]);
  });

  step('an agreement made in Synapse is noticed, and enters the ledger once with its time', async () => {
    const [{ behind }] = (await counts()).policies;
    await agreeInSynapse(users.older, '1.10');
    await waitFor(async () => (await counts()).policies[0].behind === behind - 1);
    const { consent_ts } = (await synapse.admin.request('GET', userPath(users.older.id))).body;
    expect((await herald.api('GET', `/accounts/${users.older.id}/consent`)).body.entries).toMatchObject([
      { version: '1.9' },
      { version: '1.10', method: source, happened_at: new Date(consent_ts).toISOString() },
    ]);
  });

  step('a reactivated account is asked', async () => {
    await reactivate(users.gone);
    expect((await readInbox(users.gone)).bodies).toHaveLength(1);
  });

  step('lifting exemptions asks those they covered, and a guest can join and read', async () => {
    await restartWith({ user_consent: { exempt_users: earlier, send_server_notice_to_guests: true } });
    for (const user of [users.listed, users.guest])
      expect((await readInbox(user)).bodies).toEqual([expect.stringContaining(`u=${user.localpart}&`)]);
    await settled(herald);
    expect((await counts()).deliveries.sent).toBe(5);
  });
});

test.each(['synapse_database', 'synapse_admin_api'])(
  'from %s, being suspended, locked or ignoring the notices user is noticed, and so is its end',
  async (source) => {
    await herald.stop();
    const exempt = await everyone();
    const user = await synapse.createUser(`barred-${source}`);
    const adminToken = source === 'synapse_admin_api';
    await startAfresh({ source, ...(!adminToken && { database_url: readOnlyUrl }) }, { adminToken, exempt });
    const ignore = (ignored_users) =>
      successOf(user.request('PUT', `/user/${user.id}/account_data/m.ignored_user_list`, { ignored_users }));
    const suspend = (suspend) =>
      successOf(synapse.admin.request('PUT', `/_synapse/admin/v1/suspend/${user.id}`, { suspend }));
    const query =
      'SELECT FROM accounts WHERE user_id = $1 AND $2 = ALL (ARRAY[suspended, locked, ignores_notices])';
    const untilAllAre = (value) =>
      waitFor(async () => (await queryPostgres(herald.config.database, query, [user.id, value])).length > 0);

    await ignore({ [stack.noticesUserId]: {} });
    await suspend(true);
    await modify(user, { locked: true });
    await untilAllAre(true);
    await modify(user, { locked: false });
    await suspend(false);
    await ignore({ '@someone:else.example': {} });
    await untilAllAre(false);
  },
);

test("Synapse's database and admin API both show who was just active, behind those never seen", async () => {
  await herald.stop();
  const { id } = await insertOldAccount(stack, 'just-back');
  // Later than any real request of these tests.
  const at = new Date(Date.now() + 3_600_000);
  await inSynapse(`INSERT INTO users (name) SELECT '@unseen' || n || ':x' FROM generate_series(1, 500) n`);
  await inSynapse(
    `INSERT INTO user_ips (user_id, access_token, ip, user_agent, last_seen) VALUES ($1, '', '', '', $2)`,
    [id, at.getTime()],
  );
  const admin = new SynapseAdmin({
    url: synapse.url,
    admin_token: synapse.admin.token,
    request_timeout: 30_000,
  });
  const sources = [
    new SynapseDatabaseSource(
      connectReadOnly(readOnlyUrl, silentLog),
      synapse.serverName,
      stack.noticesUserId,
    ),
    new SynapseAdminApiSource(admin, synapse.serverName),
  ];
  try {
    for (const source of sources) expect(await source.activeSince(at, 100)).toEqual([{ user_id: id, at }]);
  } finally {
    await inSynapse(`DELETE FROM users WHERE name LIKE '@unseen%'`);
    await Promise.all(sources.map((source) => source.close()));
  }
});

test('a grant on users alone is enough, and a later grant counts without a restart', async () => {
  await inSynapse('REVOKE ALL ON profiles, devices, user_ips, user_threepids FROM herald_ro');
  await startAfresh({ source: 'synapse_database', database_url: readOnlyUrl }, { exempt: await everyone() });
  const nameless = await synapse.createUser('nameless', { displayName: 'Hidden' });
  expect((await readInbox(nameless)).bodies).toEqual([expect.not.stringContaining('Hidden')]);

  await inSynapse(DOCUMENTED_SQL.replace(/^CREATE.*/, ''));
  await settled(herald);
  const named = await synapse.createUser('named', { displayName: 'Shown' });
  expect((await readInbox(named)).bodies).toEqual([expect.stringContaining('Shown')]);
});

test("an admin's own table decides who is asked, and a new row in it is noticed", async () => {
  await herald.stop();
  const [behind, agreed, unlisted] = await Promise.all(
    ['behind', 'agreed', 'unlisted'].map((name) => synapse.createUser(name)),
  );
  const database_url = await stack.postgres.createDatabase();
  await queryPostgres(
    database_url,
    `CREATE TABLE terms (user_id text, consent_version text);
     INSERT INTO terms VALUES ('behind', '1.9'), ('agreed', '1.9'), ('${agreed.id}', '2.0'), ('@far:away.example', NULL)`,
  );
  await startAfresh({ source: 'sql', database_url, query: 'SELECT * FROM terms; -- all', sweep_size: 2 });
  expect((await readInbox(behind)).bodies).toHaveLength(1);
  await queryPostgres(database_url, "INSERT INTO terms VALUES ('behind', '1.10')");
  await settled(herald);
  expect(await counts()).toMatchObject({ policies: [{ accepted: 2, behind: 0 }], deliveries: { sent: 1 } });
  expect([await roomsOf(agreed), await roomsOf(unlisted)]).toEqual([[], []]);
});

test.each(['synapse_database', 'synapse_admin_api'])(
  'from %s, an account with a historical id is asked and can agree, and one too long to serve is reported',
  async (source) => {
    await herald.stop();
    const user = await insertOldAccount(stack, `Zoë "a/b" 100% 😀 ${source}`);
    const tooLong = await insertOldAccount(stack, source + 'ë'.repeat(120));
    const adminToken = source === 'synapse_admin_api';
    const exempt = (await everyone()).filter((id) => ![user.id, tooLong.id].includes(id));
    await startAfresh({ source, ...(!adminToken && { database_url: readOnlyUrl }) }, { adminToken, exempt });

    const { bodies, roomId } = await readInbox(user);
    expect((await postAgreement(linkIn(bodies[0]), '1.10')).status).toBe(200);
    expect(await herald.json('consent', 'show', user.id)).toMatchObject({
      user_id: user.id,
      outstanding: [],
    });
    await waitFor(async () => 'm.server_notice' in (await user.tags(roomId)));
    await waitFor(() => herald.logs().includes(`${tooLong.localpart}:`));
    await inSynapse('DELETE FROM users WHERE name = $1', [tooLong.id]);
  },
);

describe('manual', () => {
  test('a named user is found even with an empty profile, and nobody else is asked', async () => {
    await startAfresh({ source: 'manual' });
    const blank = await synapse.createUser('blank');
    await modify(blank, { displayname: '' });
    expect((await blank.request('GET', `/profile/${blank.id}`)).status).toBe(404);
    expect((await send('blank')).status).toBe(201);
    expect((await readInbox(blank, 2)).bodies).toContain('Hello');
    expect((await send('nobody')).status).toBe(404);
    expect((await counts()).accounts.total).toBe(1);
  });

  test('with an admin token, bots are not asked, and deactivation and reactivation are noticed', async () => {
    await startAfresh({ source: 'manual' }, { adminToken: true });
    const bot = await synapse.createUser('robot', { userType: 'bot' });
    expect((await herald.api('GET', '/accounts/robot/consent')).body.exempt).toBe(true);
    await modify(bot, { deactivated: true });
    await send('robot');
    await settled(herald);
    expect(await wasInvited(bot.id)).toBe(false);

    await reactivate(bot);
    expect((await send('robot')).status).toBe(201);
    expect((await readInbox(bot)).bodies).toContain('Hello');
    expect((await send('nobody')).status).toBe(404);
  });
});
