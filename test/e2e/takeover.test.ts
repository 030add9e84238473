import { createHmac } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect } from '@jest/globals';
import { Herald } from '../harness/herald.ts';
import {
  acceptThroughPage,
  builtCli,
  freePort,
  linkIn,
  onlyRoomOf,
  outputOf,
  postAgreement,
  queryPostgres,
  readInbox,
  requestJson,
  roomsOf,
  settled,
  startPostgres,
  startSynapse,
  successOf,
  temporaryFolder,
  TestUser,
  waitFor,
} from '../harness/index.ts';
import { steps } from '../harness/steps.ts';

// One story, in order: Synapse's own feature is in use, then Herald takes over.

const FORM_SECRET = 'a secret: with #symbols';
const SERVER_NOTICES = { system_mxid_localpart: 'server', system_mxid_display_name: 'The Server' };
const NOTICE = { msgtype: 'm.text', body: 'Please agree at %(consent_uri)s' };
const PAGE = `<title>Policy {{ version }}</title>{% if not public_version %}<form method="post" action="consent">
<input name="u" value="{{ user }}"><input name="h" value="{{ userhmac }}"><input name="v" value="{{ version }}">
</form>{% endif %}`;

const step = steps();
let postgres, synapse, herald, synapseDatabase, notices, instructions;
const users = {};
const rooms = {};
const links = {};

const inRoom = (roomId, rest) => `/rooms/${encodeURIComponent(roomId)}/${rest}`;
const onHerald = (link) => link.replace(synapse.url, herald.publicUrl);
const onSynapse = (link) => link.replace(herald.publicUrl, synapse.url);
const isBlocked = async (user) => {
  const { status, body } = await user.request('POST', '/createRoom', {});
  if (status !== 200) expect(body.errcode).toBe('M_CONSENT_NOT_GIVEN');
  return status !== 200;
};
const ledgerOf = async (user) =>
  (
    await queryPostgres(
      herald.config.database,
      'SELECT action, version, method FROM ledger WHERE user_id = $1 ORDER BY id',
      [user.id],
    )
  ).map(({ action, version, method }) => `${action} ${version} ${method}`);
const heldBySynapse = async (user) =>
  (await queryPostgres(synapseDatabase, 'SELECT consent_version FROM users WHERE name = $1', [user.id]))[0]
    .consent_version;
const relays = async () => (await herald.api('GET', '/takeover')).body.relays;
const relayed = () => waitFor(async () => (await relays()).waiting === 0);

async function restartSynapse(overrides) {
  await synapse.kill();
  await synapse.start(overrides);
}

async function doctor(...args) {
  const { stdout } = await herald.cli('doctor', '--json', ...args);
  expect(stdout).not.toContain(FORM_SECRET);
  return Object.fromEntries(JSON.parse(stdout).findings.map((finding) => [finding.check, finding]));
}

async function synapseNotice(user) {
  const content = { msgtype: 'm.text', body: 'From Synapse' };
  const body = { user_id: user.id, content };
  await successOf(synapse.admin.request('POST', '/_synapse/admin/v1/send_server_notice', body));
  return onlyRoomOf(user);
}

/** A room made as Synapse makes a notice room. */
async function roomFor(invited, settings = {}) {
  const body = {
    preset: 'private_chat',
    power_level_content_override: { users_default: -10 },
    invite: invited.map(({ id }) => id),
    ...settings,
  };
  return (await successOf(notices.request('POST', '/createRoom', body))).room_id;
}

async function joinAndLeave(roomId, user) {
  await user.join(roomId);
  await successOf(user.leave(roomId));
}

async function send(...recipients) {
  await successOf(
    herald.api('POST', '/notices', { users: recipients.map(({ id }) => id), body: 'From Herald' }),
  );
  await settled(herald);
}

async function roomsWithHeraldsNotice(user) {
  const found = [];
  for (const roomId of await roomsOf(user)) {
    const messages = await notices.messages(roomId);
    if (messages.some(({ content }) => content.body === 'From Herald')) found.push(roomId);
  }
  return found;
}

beforeAll(async () => {
  const templates = temporaryFolder('templates').path;
  mkdirSync(join(templates, 'en'));
  for (const name of ['1.0', '2.0']) writeFileSync(join(templates, `en/${name}.html`), PAGE);
  writeFileSync(join(templates, 'en/success.html'), 'Thank you');
  postgres = await startPostgres();
  synapseDatabase = await postgres.createDatabase();
  const port = await freePort();
  synapse = await startSynapse({
    port,
    databaseUrl: synapseDatabase,
    config: {
      listeners: [
        { port, bind_addresses: ['127.0.0.1'], type: 'http', resources: [{ names: ['client', 'consent'] }] },
      ],
      form_secret: FORM_SECRET,
      enable_registration: true,
      enable_registration_without_verification: true,
      server_notices: SERVER_NOTICES,
      user_consent: {
        template_dir: templates,
        version: '1.0',
        server_notice_content: NOTICE,
        block_events_error: 'Agree first at %(consent_uri)s',
        require_at_registration: true,
      },
    },
  });

  for (const name of ['agreed', 'invited', 'joined', 'left', 'done', 'twice', 'rejected', 'declined']) {
    const user = (users[name] = await synapse.createUser(name));
    // A sync is what makes Synapse send its notice.
    rooms[name] = await onlyRoomOf(user);
    if (!['invited', 'rejected', 'declined'].includes(name))
      links[name] = linkIn((await readInbox(user)).bodies[0]);
  }
  for (const name of ['agreed', 'done', 'twice']) await acceptThroughPage(links[name]);
  for (const name of ['left', 'done', 'twice']) await successOf(users[name].leave(rooms[name]));
  users.untold = await synapse.createUser('untold');
  const h = createHmac('sha256', FORM_SECRET).update('declined').digest('hex');
  await postAgreement(`${synapse.url}/_matrix/consent?u=declined&h=${h}`, '1.0');
  // Synapse lets an invite be rejected only while it has no notices user.
  await restartSynapse({ server_notices: null, user_consent: { server_notice_content: null } });
  for (const name of ['rejected', 'declined']) await successOf(users[name].leave(rooms[name]));
  await restartSynapse({ server_notices: SERVER_NOTICES, user_consent: { server_notice_content: NOTICE } });
  const first = rooms.twice;
  rooms.twice = await synapseNotice(users.twice);
  expect(rooms.twice).not.toBe(first);

  const [main, dir] = [await builtCli(), temporaryFolder('service').path];
  instructions = await outputOf(process.execPath, [main, 'init', '--from-synapse', synapse.configPath], {
    cwd: dir,
  });
  herald = new Herald(main, dir, await freePort(), await freePort());
  herald.configure({
    database: await postgres.createDatabase(),
    accounts: { poll_interval: '200ms' },
    delivery: { pace: 'full' },
  });
  notices = new TestUser(synapse.url, `@server:${synapse.serverName}`, herald.asToken);
}, 180_000);

afterAll(async () => {
  await herald?.stop();
  await synapse?.kill();
  await postgres?.stop();
});

describe('taking over', () => {
  step('before Synapse is changed, doctor finds that both would send notices', async () => {
    expect(instructions).toContain('Remove only server_notice_content');
    expect(await doctor('--synapse-config', synapse.configPath)).toMatchObject({
      'synapse config': { level: 'ok' },
      'synapse version': { level: 'ok', message: 'both ask for 1.0' },
      'synapse page': { level: 'ok' },
      'synapse notices': { level: 'failure' },
    });
  });

  step(
    'nobody gets a second room or a repeated notice, and whoever Synapse had not told is asked',
    async () => {
      await restartSynapse({
        app_service_config_files: [herald.registrationPath, herald.tagRegistrationPath],
        user_consent: { server_notice_content: null },
      });
      await herald.start();
      await settled(herald);
      for (const name of ['agreed', 'invited', 'joined', 'left', 'rejected']) {
        expect(await onlyRoomOf(users[name])).toBe(rooms[name]);
        expect(await notices.messages(rooms[name])).toHaveLength(1);
      }
      const checks = `SELECT FROM rooms WHERE awaits_survey UNION ALL SELECT FROM jobs WHERE queue = 'invite_back'`;
      await waitFor(async () => (await queryPostgres(herald.config.database, checks)).length === 0);
      for (const name of ['done', 'declined']) expect(await roomsOf(users[name])).toEqual([]);
      const { bodies } = await readInbox(users.untold);
      expect(bodies).toEqual([expect.stringContaining(herald.publicUrl)]);
      links.untold = linkIn(bodies[0]);
    },
  );

  step('later notices arrive in the rooms that Synapse made', async () => {
    const names = ['invited', 'joined', 'done', 'twice', 'declined'];
    await send(...names.map((name) => users[name]));
    for (const name of names) {
      const { roomId, bodies } = await readInbox(users[name]);
      expect([roomId, bodies.at(-1)]).toEqual([rooms[name], 'From Herald']);
    }
  });

  step('agreements made in Synapse, at registration too, are in the ledger and not asked for', async () => {
    const register = (auth) =>
      requestJson('POST', `${synapse.url}/_matrix/client/v3/register`, {
        username: 'new',
        password: 'pw',
        auth,
      });
    const { session } = (await register()).body;
    await register({ type: 'm.login.terms', session });
    const login = await successOf(register({ type: 'm.login.dummy', session }));
    const newcomer = new TestUser(synapse.url, login.user_id, login.access_token);
    await settled(herald);
    for (const user of [users.agreed, newcomer])
      expect(await ledgerOf(user)).toEqual(['accept 1.0 synapse_database']);
    expect(await roomsOf(newcomer)).toEqual([]);
  });

  step(
    "an old link works on Herald's page while Synapse is down, and the block lifts after a crash",
    async () => {
      expect(await isBlocked(users.joined)).toBe(true);
      await synapse.kill();
      for (const name of ['joined', 'left'])
        expect((await acceptThroughPage(onHerald(links[name]))).status).toBe(200);
      expect((await herald.cli('consent', 'withdraw', users.left.id)).code).toBe(0);
      await waitFor(async () => (await relays()).stuck === 2);
      const { body: health } = await requestJson('GET', `${herald.internalUrl}/health`);
      expect(health.tasks.find(({ name }) => name === 'relay')).toMatchObject({ failing: true });
      await herald.kill();
      await synapse.start();
      expect((await doctor()).relay).toMatchObject({
        level: 'failure',
        message: expect.stringContaining('stuck'),
      });

      await herald.start();
      await relayed();
      expect(await isBlocked(users.joined)).toBe(false);
      expect(await isBlocked(users.left)).toBe(true);
      await settled(herald);
      expect(await ledgerOf(users.joined)).toEqual(['accept 1.0 consent_page']);
      expect(herald.logs()).not.toMatch(/[\da-f]{64}/);
    },
  );
});

describe('rooms that are found later', () => {
  step('a room that others can read never gets a notice, and an encrypted one is used', async () => {
    const [shared, third, open, lobby, secret] = await Promise.all(
      ['shared', 'third', 'open', 'lobby', 'secret'].map((name) =>
        synapse.createUser(name, { userType: 'bot' }),
      ),
    );
    const encryption = { type: 'm.room.encryption', content: { algorithm: 'm.megolm.v1.aes-sha2' } };
    const unfit = [
      await roomFor([shared, third]),
      await roomFor([open], { preset: 'public_chat' }),
      await roomFor([]),
    ];
    // Like an auto-join room that has had its first invite.
    const alias = `#lobby:${synapse.serverName}`;
    const directory = `/directory/room/${encodeURIComponent(alias)}`;
    await successOf(synapse.admin.request('PUT', directory, { room_id: unfit[2] }));
    await successOf(notices.request('PUT', inRoom(unfit[2], 'state/m.room.canonical_alias'), { alias }));
    await successOf(notices.request('POST', inRoom(unfit[2], 'invite'), { user_id: lobby.id }));
    const encrypted = await roomFor([secret], { initial_state: [encryption] });
    const known = 'SELECT FROM rooms WHERE room_id = $1';
    await waitFor(async () => (await queryPostgres(herald.config.database, known, [encrypted])).length > 0);

    await send(shared, third, open, lobby, secret);
    for (const roomId of unfit) expect(await notices.messages(roomId)).toEqual([]);
    for (const user of [shared, third, open, lobby])
      expect(await roomsWithHeraldsNotice(user)).toHaveLength(1);
    expect(await roomsWithHeraldsNotice(secret)).toEqual([encrypted]);
  });

  step('rooms adopt counts what it finds, and picks the room that each user is in', async () => {
    const [several, visited, visitor] = await Promise.all(
      ['several', 'visited', 'visitor'].map((name) => synapse.createUser(name, { userType: 'bot' })),
    );
    const made = {};
    for (const name of ['pending', 'joined', 'gone']) made[name] = await roomFor([several]);
    await several.join(made.joined);
    await joinAndLeave(made.gone, several);
    await joinAndLeave((made.visited = await roomFor([visited, visitor])), visitor);
    made.shared = await roomFor([several, visitor]);
    made.open = await roomFor([visitor], { preset: 'public_chat' });
    // Herald forgets them, as if the homeserver's transactions had been lost.
    const query = (text, values) => queryPostgres(herald.config.database, text, values);
    await waitFor(async () => (await query('SELECT FROM rooms WHERE room_id = $1', [made.open])).length > 0);
    await query('DELETE FROM rooms WHERE room_id = ANY ($1)', [Object.values(made)]);

    expect(await herald.json('rooms', 'adopt')).toMatchObject({ adopted: 2, duplicate: 2, unusable: 2 });
    await send(several, visited);
    expect(await roomsWithHeraldsNotice(several)).toEqual([made.joined]);
    expect(await roomsWithHeraldsNotice(visited)).toEqual([made.visited]);
    expect((await herald.cli('rooms', 'adopt')).stdout).toMatch(/^adopted +0 /m);
  });
});

describe('when the two sides differ', () => {
  step('with Herald ahead, its newer version lifts the block, and nothing false is read back', async () => {
    herald.configure({ user_consent: { version: '2.0' } });
    herald.signal('SIGHUP');
    await waitFor(async () => (await herald.api('GET', '/takeover')).body.versions.length === 2);
    for (const name of ['untold', 'agreed']) await postAgreement(onHerald(links[name]), '2.0');
    await relayed();
    await settled(herald);
    for (const name of ['untold', 'agreed']) expect(await isBlocked(users[name])).toBe(false);
    expect(await ledgerOf(users.untold)).toEqual(['accept 2.0 consent_page']);
    expect((await doctor())['synapse version']).toMatchObject({ level: 'warning' });
  });

  step('a newer version in Synapse is not replaced by an older one', async () => {
    await postAgreement(onSynapse(links.done), '2.0');
    await postAgreement(onHerald(links.done), '1.0');
    await relayed();
    expect(await heldBySynapse(users.done)).toBe('2.0');
    expect((await relays()).problem).toContain(`newer version for ${users.done.id}`);
  });

  step('when Synapse catches up, those who agreed beforehand are unblocked, and only they', async () => {
    await restartSynapse({ user_consent: { version: '2.0', server_notice_content: NOTICE } });
    for (const name of ['untold', 'agreed']) await waitFor(async () => !(await isBlocked(users[name])));
    await relayed();
    expect(await isBlocked(users.joined)).toBe(true);
    expect(await relays()).toEqual({ waiting: 0, stuck: 0, problem: null });
  });

  step(
    'a user for whom Synapse holds a version numbered otherwise is asked, and unblocked by agreeing',
    async () => {
      const user = await synapse.createUser('dated', { userType: 'bot' });
      const h = createHmac('sha256', FORM_SECRET).update('dated').digest('hex');
      await postAgreement(`${synapse.url}/_matrix/consent?u=dated&h=${h}`, '2018-05-25');
      // As a bot it was asked nothing until Synapse held that version.
      await successOf(
        synapse.admin.request('PUT', `/_synapse/admin/v2/users/${user.id}`, { user_type: null }),
      );
      const asked = 'SELECT FROM asks WHERE user_id = $1';
      await waitFor(async () => (await queryPostgres(herald.config.database, asked, [user.id])).length > 0);
      expect(await isBlocked(user)).toBe(true);
      expect((await doctor())['ledger versions']).toMatchObject({
        level: 'warning',
        message: expect.stringContaining('"2018-05-25" of "privacy_policy", 1 account: does not count'),
      });

      await acceptThroughPage(`${herald.publicUrl}/_matrix/consent?u=dated&h=${h}`);
      await relayed();
      expect(await isBlocked(user)).toBe(false);
      expect(await ledgerOf(user)).toEqual(['accept 2018-05-25 synapse_database', 'accept 2.0 consent_page']);
    },
  );

  step(
    "doctor sees Synapse's notices, a missing relay, a loop, and a differing secret and version",
    async () => {
      await users.joined.sync();
      await waitFor(async () => (await herald.api('GET', '/takeover')).body.synapse_told_at !== null);
      herald.configure({ homeserver: { consent_url: `${herald.publicUrl}/_matrix/consent` } });
      expect(await doctor()).toMatchObject({
        'synapse notices': { level: 'warning' },
        'synapse page': { level: 'failure', message: expect.stringContaining('leads back to Herald') },
      });
      herald.configure({
        database: await postgres.createDatabase(),
        form_secret: 'another secret',
        homeserver: { consent_url: null },
        user_consent: { version: '1.0', relay_to_synapse: false },
      });
      const differs = { level: 'failure', message: expect.stringContaining('form_secret differs') };
      expect(await doctor('--synapse-config', synapse.configPath)).toMatchObject({
        'synapse config': differs,
        'synapse page': differs,
        'synapse version': { level: 'failure' },
        relay: { level: 'failure', fix: expect.stringContaining('relay_to_synapse') },
      });
    },
  );
});
