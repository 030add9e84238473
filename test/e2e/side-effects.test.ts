import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { synapsePython } from '../../scripts/install-synapse.js';
import {
  acceptThroughPage,
  createHerald,
  linkIn,
  queryPostgres,
  requestJson,
  settled,
  startPostgres,
  startSynapse,
  successOf,
  TestUser,
  waitFor,
} from '../harness/index.ts';
import { startProxy } from '../harness/proxy.ts';
import { stateOf } from '../harness/room-story.ts';
import { moduleSettings } from '../harness/synapse-module.ts';

// A Synapse with a history, a lobby, forced encryption and a limit on users gets its first appservice.

const MODULE_TOKEN = 'the-token-of-the-module-0123456789abcdef';
const SETTINGS = {
  encryption_enabled_by_default_for_room_type: 'all',
  auto_join_rooms: ['#lobby:test.local'],
  auto_join_mxid_localpart: 'notices',
  track_appservice_user_ips: true,
  limit_usage_by_mau: true,
  max_mau_value: 50,
};

let postgres, database, synapse, herald, notices, lobby, lobbyBefore, beforeRestart, afterRestart, dormant;

const query = (text, values) => queryPostgres(database, text, values);
const sqlIn = ({ fix }, verb) => fix.split('\n').find((line) => line.startsWith(verb));
const activeUsers = async () =>
  (await query('SELECT user_id FROM monthly_active_users')).map(({ user_id }) => user_id);

/** Runs Python that can import the module and Synapse, and returns the JSON that it prints. */
function inModule(script) {
  const flags = ['-B', '-c', `import json\nfrom unittest.mock import MagicMock\n${script}`];
  return JSON.parse(
    execFileSync(synapsePython(), flags, { cwd: 'synapse-module', stdio: 'pipe' }).toString(),
  );
}

async function doctor(...flags) {
  const { findings } = JSON.parse((await herald.cli('doctor', '--json', ...flags)).stdout);
  return Object.fromEntries(findings.map((finding) => [finding.check, finding]));
}

beforeAll(async () => {
  postgres = await startPostgres();
  database = await postgres.createDatabase();
  synapse = await startSynapse({ databaseUrl: database, reserveNoticesUser: true, config: SETTINGS });
  dormant = await synapse.createUser('dormant');
  await query('CREATE ROLE herald_ro LOGIN; GRANT SELECT ON users, user_ips TO herald_ro');
  herald = await createHerald({
    homeserverUrl: synapse.url,
    files: { 'policies/en/1.0.md': '# Rules\n\nBe kind.' },
    config: {
      database: await postgres.createDatabase(),
      homeserver: { admin_token: synapse.admin.token },
      accounts: {
        source: 'synapse_database',
        database_url: database.replace('postgres@', 'herald_ro@'),
        poll_interval: '200ms',
      },
      server_notices: { auto_join: true },
    },
  });

  beforeRestart = { blind: await doctor(), withConfig: await doctor('--synapse-config', synapse.configPath) };
  await query(sqlIn(beforeRestart.blind['history replay'], 'GRANT'));
  beforeRestart.granted = await doctor();
  await synapse.stop();
  await query(sqlIn(beforeRestart.granted['history replay'], 'UPDATE'));
  beforeRestart.mended = await doctor();

  // Herald makes no use of the module until it is given the token.
  await synapse.start({
    app_service_config_files: [herald.registrationPath, herald.tagRegistrationPath],
    ...moduleSettings(herald, MODULE_TOKEN),
  });
  notices = new TestUser(synapse.url, '@notices:test.local', herald.asToken);
  [lobby] = await notices.joinedRooms();
  lobbyBefore = await stateOf(notices, lobby);
  await herald.start();
  await settled(herald);
  afterRestart = await doctor();
}, 180_000);

afterAll(async () => {
  await herald?.stop();
  await synapse?.kill();
  await postgres?.stop();
});

/** The notice room of someone who has made no request, with its consent link. */
async function noticeTo(user) {
  return waitFor(async () => {
    const [room] = await queryPostgres(
      herald.config.database,
      'SELECT room_id FROM rooms WHERE user_id = $1 AND NOT retired',
      [user.id],
    );
    const [message] = await notices.messages(room.room_id);
    return { roomId: room.room_id, link: linkIn(message.content.body) };
  });
}

describe('the replay of history', () => {
  test('doctor warns before the restart, and gives the size once it can read the database', () => {
    const { blind, withConfig, granted } = beforeRestart;
    expect(blind.as_token.level).toBe('failure');
    expect(blind['history replay'].message).toContain('whole history');
    for (const found of [withConfig, granted])
      expect(found['history replay'].message).toMatch(/will replay about (\d+) events.*position 0 of \1/);
  });

  test('after the remedy doctor is quiet', () => {
    expect(beforeRestart.mended['history replay']).toBeUndefined();
    expect(afterRestart['history replay']).toBeUndefined();
  });

  test("on SQLite, doctor reads the position through Synapse's config", async () => {
    const file = join(herald.dir, 'homeserver.db');
    const sqlite = (script) =>
      execFileSync(synapsePython(), [
        '-c',
        'import sqlite3, sys; sqlite3.connect(sys.argv[1]).executescript(sys.argv[2])',
        file,
        script,
      ]);
    sqlite(`CREATE TABLE events AS SELECT 5000 AS stream_ordering;
            CREATE TABLE appservice_stream_position AS SELECT 0 AS stream_ordering`);
    const other = await createHerald();
    const path = other.writeFile(
      'homeserver.yaml',
      `server_name: test.local\ndatabase: { name: sqlite3, args: { database: ${file} } }`,
    );
    const replay = async () =>
      JSON.parse((await other.cli('doctor', '--json', '--synapse-config', path)).stdout).findings.find(
        ({ check }) => check === 'history replay',
      );
    const found = await replay();
    expect(found.message).toContain('about 5,000 events');
    sqlite(sqlIn(found, 'UPDATE'));
    expect(await replay()).toBeUndefined();
  });
});

describe('a lobby that the notices user made', () => {
  test('gets no event, while old and new members get a room of their own', async () => {
    const newcomer = await synapse.createUser('newcomer');
    for (const user of [dormant, newcomer]) expect((await noticeTo(user)).roomId).not.toBe(lobby);
    const others = (state) =>
      state
        .filter(({ type }) => type !== 'm.room.member')
        .map(({ event_id }) => event_id)
        .sort();
    expect(others(await stateOf(notices, lobby))).toEqual(others(lobbyBefore));
    expect(await notices.messages(lobby)).toEqual([]);
  });

  test('is found by doctor, in the config or on the server', () => {
    expect(beforeRestart.withConfig.lobby.message).toContain('auto_join_mxid_localpart');
    expect(afterRestart.lobby.message).toContain(lobby);
  });
});

describe('with track_appservice_user_ips', () => {
  test('a notice, auto_join, an agreement and doctor leave a dormant user dormant', async () => {
    await acceptThroughPage((await noticeTo(dormant)).link);
    expect((await doctor())['user activity']).toMatchObject({
      level: 'warning',
      message: expect.stringContaining('ignores auto_join'),
    });
    await settled(herald);
    expect(beforeRestart.withConfig['user activity'].message).toContain('max_mau_value');
    expect(await activeUsers()).toContain(notices.id);
    expect((await activeUsers()).filter((id) => id === dormant.id || id.includes('-tags'))).toEqual([]);
  });

  test('a room is tagged when its user joins', async () => {
    const user = await synapse.createUser('joiner');
    const { roomId } = await noticeTo(user);
    expect(await user.tags(roomId)).toEqual({});
    await user.join(roomId);
    await waitFor(async () => expect(await user.tags(roomId)).toEqual({ 'm.server_notice': {} }));
  });

  test('doctor fails if a proxy keeps Herald from seeing the setting', async () => {
    const hiding = await startProxy(synapse.url);
    hiding.add(({ path }) => path.includes('/admin/whois/') && { status: 403, body: 'Forbidden' });
    herald.configure({ homeserver: { url: hiding.url } });
    try {
      await waitFor(
        async () => (await query('SELECT FROM user_ips WHERE user_id = $1', [notices.id])).length > 0,
      );
      expect((await doctor())['user activity'].level).toBe('failure');
    } finally {
      herald.configure({ homeserver: { url: synapse.url } });
      await hiding.stop();
    }
  });
});

describe('through the module, with no tag registration', () => {
  const tagsOf = (user) => query('SELECT tag FROM room_tags WHERE user_id = $1', [user.id]);
  const membershipOf = async (user, roomId) =>
    (await stateOf(notices, roomId)).find(({ state_key }) => state_key === user.id).content.membership;
  const call = (route, body, { token = herald.asToken, moduleToken = MODULE_TOKEN } = {}) =>
    fetch(`${synapse.url}/_synapse/client/herald/v1/${route}`, {
      method: 'POST',
      headers: { authorization: `Bearer ${token}`, 'x-herald-module-token': moduleToken },
      body: JSON.stringify(body),
    }).then(({ status }) => status);
  let earlier, tagsBefore;

  beforeAll(async () => {
    earlier = await synapse.createUser('earlier');
    await noticeTo(earlier);
    tagsBefore = await tagsOf(earlier);
    await restartWith({
      homeserver: { tag_registration: null },
      synapse_module: { token: MODULE_TOKEN, block: false },
    });
  });
  afterAll(() =>
    restartWith({ homeserver: { tag_registration: herald.tagRegistrationPath }, synapse_module: null }),
  );

  async function restartWith(settings) {
    await herald.stop();
    herald.configure(settings);
    await herald.start();
  }

  test('a room that was left untagged gets its tag', async () => {
    expect(tagsBefore).toEqual([]);
    await waitFor(async () => expect(await tagsOf(earlier)).toEqual([{ tag: 'm.server_notice' }]));
  });

  test('a suspended user is tagged and joined, their agreement is noted, and they stay dormant', async () => {
    await herald.stop();
    const user = await synapse.createUser('suspended');
    await successOf(synapse.admin.request('PUT', `/_synapse/admin/v1/suspend/${user.id}`, { suspend: true }));
    await herald.start();
    const { roomId, link } = await noticeTo(user);
    expect(await membershipOf(user, roomId)).toBe('join');
    expect(await tagsOf(user)).toEqual([{ tag: 'm.server_notice' }]);
    await acceptThroughPage(link);
    const terms = `SELECT content FROM account_data WHERE user_id = $1 AND account_data_type = 'm.accepted_terms'`;
    await waitFor(async () => expect((await query(terms, [user.id]))[0].content).toContain('/1.0/en'));
    expect(await activeUsers()).not.toContain(user.id);
  });

  test('with block off, a user who is behind is not refused, and one reply serves all users', async () => {
    const url = `${herald.internalUrl}/_herald/module/v1/verdict?user_id=${earlier.id}`;
    const reply = await successOf(requestJson('GET', url, undefined, MODULE_TOKEN));
    const script = `
from twisted.internet.defer import Deferred, succeed
from herald_synapse.verdicts import Verdicts
client = MagicMock()
client.get.side_effect = lambda *_: succeed(json.loads('${JSON.stringify(reply)}'))
verdicts = Verdicts(client, MagicMock(cache_seconds=3600))
given = [Deferred.fromCoroutine(verdicts.about(user)).result for user in ("@ann:a", "@bob:a")]
print(json.dumps([given, client.get.call_count]))`;
    expect(inModule(script)).toEqual([['allowed', 'allowed'], 1]);
    expect((await earlier.request('POST', '/createRoom', {})).status).toBe(200);
  });

  test('doctor is content, and says that Synapse can drop the tag registration', async () => {
    const found = await doctor('--synapse-config', synapse.configPath);
    expect(found).toMatchObject({
      'room tags': { level: 'ok' },
      'acts for users': { level: 'ok' },
      'module config': { level: 'ok', message: expect.stringContaining('blocks nobody') },
      'tag registration': { fix: expect.stringContaining(herald.tagRegistrationPath) },
    });
    expect(found['user activity']).toBeUndefined();
  });

  test("its routes need both of Herald's tokens, and take only small, well-formed bodies", async () => {
    const terms = { user_id: earlier.id, content: { accepted: [] } };
    expect([
      await call('abilities', {}),
      await call('abilities', {}, { moduleToken: 'another' }),
      await call('abilities', {}, { token: MODULE_TOKEN }),
      await call('abilities', {}, { token: synapse.admin.token }),
      await call(`abilities?user_id=${earlier.id}`, {}),
      await call('abilities', []),
      await call('write_accepted_terms', { ...terms, content: { accepted: ['x'.repeat(300_000)] } }),
      await call('write_accepted_terms', { ...terms, content: { ignored_users: {} } }),
      await call('write_accepted_terms', { ...terms, user_id: '@earlier:elsewhere.example' }),
    ]).toEqual([200, 401, 401, 403, 400, 400, 413, 400, 403]);
  });

  test("it tags and joins no room but the user's own notice room", async () => {
    const user = await synapse.createUser('narrow');
    await noticeTo(user);
    const { room_id: adminsRoom } = await successOf(
      synapse.admin.request('POST', '/createRoom', { invite: [user.id] }),
    );
    for (const room_id of [adminsRoom, lobby, (await noticeTo(earlier)).roomId, '!unknown'])
      expect(await call('tag_and_join', { user_id: user.id, room_id, tag: true, join: true })).toBe(403);
    expect(await tagsOf(user)).toHaveLength(1);
  });
});

test('on a Synapse that lacks a private call, the module starts, and says what it does without', () => {
  const script = `
from herald_synapse.private_api import PrivateApi
api = MagicMock()
api._hs.get_account_data_handler().add_tag_to_room = lambda user, room: None
del api._hs.get_room_member_handler
private = PrivateApi(api)
print(json.dumps([private.tag_as_notices, private.join_as_server, bool(private.is_appservice), private.lacks]))`;
  expect(inModule(script)).toEqual([
    null,
    null,
    true,
    [expect.stringMatching(/^tag notice rooms \(TypeError/), expect.stringMatching(/^join suspended users/)],
  ]);
});
