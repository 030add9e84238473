import { createHmac, randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import {
  acceptThroughPage,
  awaitConsentNotice,
  awaitInvite,
  linkIn,
  onlyRoomOf,
  postAgreement,
  queryPostgres,
  readInbox,
  requestJson,
  startStack,
  successOf,
  waitFor,
} from '../harness/index.ts';
import { insertOldAccount } from '../harness/old-account.ts';
import { startProxy } from '../harness/proxy.ts';
import { moduleSettings } from '../harness/synapse-module.ts';
import { TestUser } from '../harness/test-user.ts';

const TOKEN = 'the-module-token-0123456789abcdef0123456789';
const ADMIN = '/_synapse/admin';
const MODULE = '/_herald/module/v1';

let stack, herald, synapse, proxy, lobby, alice, bob, grace, moderator;
let urls: string[] = [];
/** Puts back what a test changed. It runs before the next test, so the last one costs no restart. */
let undo: (() => Promise<void>) | undefined;

const path = (roomId, rest) => `/rooms/${encodeURIComponent(roomId)}/${rest}`;
const send = (user, roomId = lobby, body = 'hello') =>
  user.request('PUT', path(roomId, `send/m.room.message/${randomUUID()}`), { msgtype: 'm.text', body });
const join = (user, roomId) => user.request('POST', path(roomId, 'join'), {});
const createRoom = (user) => user.request('POST', '/createRoom', { preset: 'public_chat' });
const signIn = ({ id, password }) =>
  synapse.admin.request('POST', '/login', {
    type: 'm.login.password',
    identifier: { type: 'm.id.user', user: id },
    password,
  });
const questionsAbout = (user) =>
  urls.filter((url) => url.includes('/verdict') && url.includes(user.localpart));
const call = (route, token, body?) =>
  fetch(herald.internalUrl + route, {
    method: body ? 'POST' : 'GET',
    headers: { authorization: `Bearer ${token}`, ...(body && { 'content-type': 'application/json' }) },
    body: body && JSON.stringify(body),
  });
const doctor = async () => {
  const { stdout } = await herald.cli('doctor', '--json', '--synapse-config', synapse.configPath);
  return JSON.parse(stdout).findings.filter(({ check }) => check.startsWith('module'));
};
const sql = (text) => queryPostgres(herald.config.database, text);
const verdictOn = async (userId) =>
  (await (await call(`${MODULE}/verdict?user_id=${encodeURIComponent(userId)}`, TOKEN)).json()).verdict;

async function member(name, options?) {
  const user = await synapse.createUser(name, options);
  await user.join(lobby);
  return user;
}

async function loggedInAs(user, admin = moderator) {
  const { access_token } = await successOf(admin.request('POST', `${ADMIN}/v1/users/${user.id}/login`, {}));
  return new TestUser(synapse.url, user.id, access_token);
}

async function restartWith(extra, settings = {}) {
  await synapse.kill();
  const module = moduleSettings({ internalUrl: proxy.url }, TOKEN, { timeout_seconds: 4, ...extra });
  await synapse.start({ ...module, ...settings });
}

beforeAll(async () => {
  stack = await startStack({
    reserved: false,
    synapse: {
      max_event_delay_duration: '1h',
      enable_registration: true,
      enable_registration_without_verification: true,
    },
    herald: {
      synapse_module: { token: TOKEN },
      delivery: { pace: 'full' },
      // So that whatever Herald learns of an account, it learns through the module.
      accounts: { poll_interval: '1d' },
      user_consent: {
        block_events_error: '100% needed: %(consent_uri)s',
        exempt_users: ['exempt-*'],
        defer_dormant_after: '30d',
      },
    },
  });
  ({ herald, synapse } = stack);
  proxy = await startProxy(herald.internalUrl);
  proxy.server.on('request', ({ url }) => urls.push(decodeURIComponent(url)));
  const logConfig = `${synapse.dir}/log.yaml`;
  writeFileSync(logConfig, readFileSync(logConfig, 'utf8').replace('WARNING', 'INFO'));
  lobby = (await successOf(createRoom(synapse.admin))).room_id;
  await restartWith({ joinable_rooms: [lobby] });
  [alice, bob, grace] = [await member('alice'), await member('bob'), await synapse.createUser('grace')];
  moderator = await synapse.createUser('exempt-moderator', { admin: true });
  // A test that stops Herald must not cost them their notice: only the module tells Herald of them.
  await Promise.all([alice, bob, grace].map((user) => onlyRoomOf(user)));
});
beforeEach(async () => {
  proxy.reset();
  await undo?.();
  [undo, urls] = [undefined, []];
});
// Neither log ever holds the token or a link, and the module breaks nothing in Synapse.
afterEach(() => {
  for (const log of [synapse.logs(), herald.logs()])
    expect(log).not.toMatch(new RegExp(`${TOKEN}|h=[0-9a-f]{64}`));
  // Synapse complains about its own appservice sender whenever Herald is down, and of each auto-join that is refused.
  const log = synapse
    .logs()
    .replace(/(Error starting AS recoverer|Failed to join new user to '#(left|private).*)\nTraceback/g, '');
  const complaints = log.match(/^.*(Traceback|log(ging)? ?context).*$/gim) ?? [];
  expect(complaints.filter((line) => !/as-(sender|recoverer)/.test(line))).toEqual([]);
});
afterAll(async () => {
  await stack?.stop();
  await proxy?.stop();
});

describe('a user who is behind', () => {
  test('is refused with the error and their link when they send, create a room, invite or join', async () => {
    const other = (await successOf(createRoom(synapse.admin))).room_id;
    const answers = [
      await send(alice),
      await alice.request('PUT', path(lobby, 'state/m.room.topic/'), { topic: 'x' }),
      await createRoom(alice),
      await alice.request('POST', path(lobby, 'invite'), { user_id: stack.noticesUserId }),
      await join(alice, other),
      await join(alice, '!unknown:test.local'),
    ];
    const { roomId } = await awaitInvite(alice);
    await alice.join(roomId);
    const { link } = await awaitConsentNotice(alice, roomId);
    const body = { errcode: 'M_CONSENT_NOT_GIVEN', error: `100% needed: ${link}`, consent_uri: link };
    expect(answers).toMatchObject(answers.map(() => ({ status: 403, body })));
  });

  test('can join their notice room, read, change their name, leave and sign out', async () => {
    const carol = await member('carol');
    const answers = [
      await join(carol, (await awaitInvite(carol)).roomId),
      await carol.request('GET', path(lobby, 'messages?dir=b')),
      await carol.request('PUT', path(lobby, `state/m.room.member/${carol.id}`), {
        membership: 'join',
        displayname: 'Caz',
      }),
      await send(carol),
      await carol.leave(lobby),
      await carol.request('POST', '/logout', {}),
    ];
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 403, 200, 200]);
  });

  test('is let through on the first try after agreeing, and later sends cost no request', async () => {
    const amy = await member('amy');
    urls = [];
    const refusal = await send(amy, lobby, 'a private word');
    await acceptThroughPage(refusal.body.consent_uri);
    for (let sends = 0; sends < 3; sends++)
      expect((await send(amy, lobby, 'a private word')).status).toBe(200);
    const question = `${MODULE}/verdict?user_id=${amy.id}`;
    expect(questionsAbout(amy)).toEqual([question, question]);
    expect(JSON.stringify(proxy.requests)).not.toContain('private');
  });

  test('is let through at once after agreeing in the account source', async () => {
    const dave = await member('dave');
    expect((await send(dave)).status).toBe(403);
    await queryPostgres(
      stack.synapseDatabaseUrl,
      `UPDATE users SET consent_version = '1.0' WHERE name = '${dave.id}'`,
    );
    expect((await send(dave)).status).toBe(200);
  });

  test("is told why in their notice room, but not for a look-up or an admin's act", async () => {
    const ivy = await synapse.createUser('ivy');
    const roomId = await onlyRoomOf(ivy);
    await ivy.join(lobby);
    const ageNotice = `UPDATE deliveries SET finished_at = finished_at - interval '1 hour'
      WHERE user_id = '${ivy.id}' AND state = 'sent' RETURNING 1`;
    await waitFor(async () => (await sql(ageNotice)).length > 0);
    await ivy.join(roomId);
    await verdictOn(ivy.id);
    await successOf(send(await loggedInAs(ivy)));
    expect(await sql(`SELECT FROM deliveries WHERE user_id = '${ivy.id}'`)).toHaveLength(1);

    const { consent_uri } = (await send(ivy)).body;
    const told = await waitFor(async () => (await ivy.messages(roomId))[1] ?? false);
    expect(told.content.body).toContain(`until you accept: Privacy Policy (1.0).\n${consent_uri}`);
  });

  test('cannot have a delayed event sent for them, by nobody or by an admin', async () => {
    for (const token of [undefined, moderator.token]) {
      const later = path(lobby, `send/m.room.message/${randomUUID()}?org.matrix.msc4140.delay=600000`);
      const { delay_id } = await successOf(alice.request('PUT', later, { msgtype: 'm.text', body: 'x' }));
      const url = `${synapse.url}/_matrix/client/unstable/org.matrix.msc4140/delayed_events/${delay_id}/send`;
      expect((await requestJson('POST', url, {}, token)).body.errcode).toBe('M_CONSENT_NOT_GIVEN');
    }
  });

  test('cannot send as a server admin either, who can still create a room', async () => {
    expect((await createRoom(synapse.admin)).status).toBe(200);
    expect((await send(synapse.admin)).body.errcode).toBe('M_CONSENT_NOT_GIVEN');
  });
});

describe("an admin's act on a user who is behind", () => {
  test('works with a login-as token, make_room_admin and a join, and leaves the user blocked', async () => {
    const puppet = await loggedInAs(alice);
    const { room_id } = await successOf(puppet.request('POST', '/createRoom', {}));
    const answers = [
      await send(puppet, room_id),
      await moderator.request('POST', `${ADMIN}/v1/rooms/${room_id}/make_room_admin`, {}),
      await join(moderator, room_id),
      await moderator.request('POST', `${ADMIN}/v1/join/${room_id}`, { user_id: bob.id }),
      await send(alice, room_id),
      await send(bob, room_id),
    ];
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 200, 403, 403]);
  });

  test('is refused, with their own link, if the admin is behind', async () => {
    const other = (await successOf(createRoom(synapse.admin))).room_id;
    await join(moderator, other);
    await successOf(send(moderator, other));
    const answers = [
      await synapse.admin.request('POST', `${ADMIN}/v1/join/${other}`, { user_id: bob.id }),
      await send(await loggedInAs(moderator, synapse.admin), other),
    ];
    const refusal = { status: 403, body: { consent_uri: expect.stringContaining('u=admin&') } };
    expect(answers).toMatchObject([refusal, refusal]);
  });

  test.each(['v1', 'v2'])('moves them to the new room in a shutdown by %s of the API', async (version) => {
    const { room_id } = await successOf(createRoom(await loggedInAs(alice)));
    const shutdown = { new_room_user_id: bob.id, message: 'Closed', purge: false };
    const { delete_id, ...atOnce } = await successOf(
      moderator.request('DELETE', `${ADMIN}/${version}/rooms/${room_id}`, shutdown),
    );
    const finished = async () => {
      const status = await successOf(
        moderator.request('GET', `${ADMIN}/v2/rooms/delete_status/${delete_id}`),
      );
      return ['complete', 'failed'].includes(status.status) && { ...status.shutdown_room };
    };
    const { kicked_users, new_room_id } = delete_id ? await waitFor(finished) : atOnce;
    expect(kicked_users).toEqual([alice.id]);
    expect(await alice.messages(new_room_id)).toMatchObject([{ content: { body: 'Closed' } }]);
  });
});

test('exempt accounts, bots and remote users are never blocked', async () => {
  for (const user of [await member('exempt-1'), await member('robot', { userType: 'bot' })])
    expect((await send(user)).status).toBe(200);
  expect(await verdictOn('@bob:elsewhere.test')).toBe('allowed');
});

describe('with no poll to find them', () => {
  test('a user who registers gets their notice', async () => {
    const { bodies } = await readInbox(await synapse.createUser('erin'));
    expect(linkIn(bodies[0])).toContain('u=erin');
  });

  test('a dormant user gets their notice when they sign in', async () => {
    proxy.add(({ path }) => path.endsWith('/registered') && { status: 200, body: {} });
    const frank = await synapse.createUser('frank');
    await queryPostgres(
      stack.synapseDatabaseUrl,
      `UPDATE users SET creation_ts = 1e9 WHERE name = '${frank.id}'`,
    );
    await sql(`UPDATE accounts SET last_seen_at = now() WHERE user_id = '${alice.id}'`);
    await verdictOn(frank.id);
    const held = `SELECT FROM deliveries WHERE user_id = '${frank.id}' AND state = 'held'`;
    await waitFor(async () => (await sql(held)).length > 0);

    await successOf(signIn(frank));
    // Any request of Frank's own would count as activity.
    await waitFor(async () => (await sql(held.replace('held', 'sent'))).length > 0);
    expect(linkIn((await readInbox(frank)).bodies[0])).toContain('u=frank');
  });

  test('a dormant user gets their notice when they open a client, but not when an admin acts as them', async () => {
    const [opens, acted] = [await insertOldAccount(stack, 'opens'), await insertOldAccount(stack, 'acted')];
    await sql(`UPDATE accounts SET last_seen_at = now() WHERE user_id = '${alice.id}'`);
    const isHeld = async ({ id }) =>
      (await sql(`SELECT FROM deliveries WHERE user_id = '${id}' AND reason_code = 'dormant'`)).length > 0;
    for (const user of [opens, acted]) {
      await verdictOn(user.id);
      await waitFor(() => isHeld(user));
    }

    await (await loggedInAs(acted)).sync();
    expect(await awaitInvite(opens)).toBeDefined();
    // Reports go in order, so one about the other user would have come by now.
    const reports = proxy.requests.filter(({ path }) => path.endsWith('/active')).map(({ body }) => body);
    expect(reports.join()).toContain(opens.id);
    expect([reports.join().includes(acted.id), await isHeld(acted)]).toEqual([false, true]);
  });
});

test("the module's token opens nothing else, and no other token opens the module's routes", async () => {
  const verdict = `${MODULE}/verdict?user_id=${bob.id}`;
  const answers = [
    await call('/_herald/admin/v1/status', TOKEN),
    await call('/_matrix/app/v1/ping', TOKEN, {}),
    await call(verdict, herald.apiToken),
    await call(verdict, herald.hsToken),
    await call(`${MODULE}/signed_in`, '', { user_id: bob.id }),
    await call(`${MODULE}/signed_in`, TOKEN, { user_id: 7 }),
    await fetch(herald.publicUrl + verdict, { headers: { authorization: `Bearer ${TOKEN}` } }),
  ];
  expect(answers.map(({ status }) => status)).toEqual([401, 403, 401, 401, 401, 400, 404]);
});

test('doctor finds the module, and a token that differs or is an API token', async () => {
  expect(await doctor()).toMatchObject([{ level: 'ok' }, { level: 'ok' }]);
  herald.configure({ synapse_module: { token: `${TOKEN}x` } });
  expect(await doctor()).toMatchObject([{ level: 'failure' }, { level: 'failure' }]);
  herald.configure({ synapse_module: { token: herald.apiToken } });
  expect((await herald.cli('doctor')).stdout).toContain('Give the module its own');
  herald.configure({ synapse_module: { token: TOKEN } });
});

test('auto_join puts a blocked user in their notice room, and the error has a default', async () => {
  const { block_events_error } = herald.config.user_consent;
  undo = async () => {
    await herald.stop();
    herald.configure({ server_notices: { auto_join: false }, user_consent: { block_events_error } });
    await herald.start();
  };
  await herald.stop();
  herald.configure({ user_consent: { block_events_error: 'Go to %(consent_url)s' } });
  const refused = await herald.cli('serve');
  expect(refused).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/block_events_error.*consent_url/),
  });

  herald.configure({ server_notices: { auto_join: true }, user_consent: { block_events_error: null } });
  await herald.start();
  const heidi = await synapse.createUser('heidi');
  await waitFor(async () => (await heidi.joinedRooms()).length === 1);
  const { body } = await createRoom(heidi);
  expect(body.error).toContain(`accept its policies at ${body.consent_uri}`);
});

test('while Herald hangs users get through, after one request, and the block returns with it', async () => {
  proxy.add(() => 'hang');
  const answers = await Promise.all([createRoom(bob), createRoom(bob), send(bob), signIn(bob)]);
  answers.push(await send(bob));
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 200, 200]);
  expect(questionsAbout(bob)).toHaveLength(1);
  proxy.reset();
  await waitFor(async () => (await send(bob)).status === 403, { interval: 500 });
});

describe('with fail_closed and auto_join_rooms', () => {
  let robot, rooms;
  const serving = (...names) => [
    {
      port: Number(new URL(synapse.url).port),
      bind_addresses: ['127.0.0.1'],
      type: 'http',
      resources: [{ names }],
    },
  ];

  beforeAll(async () => {
    await undo?.();
    undo = undefined;
    proxy.reset();
    robot = await member('robot2', { userType: 'bot' });
    // Synapse invites to the private one in the name of Alice, who is behind.
    const puppet = await loggedInAs(alice);
    const made = [
      await successOf(puppet.request('POST', '/createRoom', { room_alias_name: 'private' })),
      await successOf(
        puppet.request('POST', '/createRoom', { room_alias_name: 'left', preset: 'public_chat' }),
      ),
    ];
    rooms = made.map(({ room_id }) => room_id);
    const auto_join_rooms = ['#private:test.local', '#left:test.local'];
    // Synapse's consent form, without its blocking.
    const form = {
      form_secret: 'secret',
      user_consent: { template_dir: resolve('config/policies'), version: '1.0' },
      listeners: serving('client', 'consent'),
    };
    await restartWith({ fail_closed: true }, { auto_join_rooms, auto_join_mxid_localpart: 'alice', ...form });
  });
  afterAll(() => {
    const earlier = undo;
    undo = async () => {
      await earlier?.();
      await restartWith(
        { joinable_rooms: [lobby] },
        { auto_join_rooms: [], user_consent: null, listeners: serving('client') },
      );
    };
  });

  test('Synapse joins a new user to those rooms, and does not put back one who has left', async () => {
    const account = { username: 'judy', password: randomUUID(), auth: { type: 'm.login.dummy' } };
    const login = await successOf(requestJson('POST', `${synapse.url}/_matrix/client/v3/register`, account));
    const judy = new TestUser(synapse.url, login.user_id, login.access_token);
    expect(await judy.joinedRooms()).toEqual(expect.arrayContaining(rooms));
    await successOf(judy.leave(rooms[1]));
    expect((await join(judy, rooms[1])).status).not.toBe(200);

    // As Herald's relay does.
    const h = createHmac('sha256', 'secret').update('judy').digest('hex');
    await postAgreement(`${synapse.url}/_matrix/consent?u=judy&h=${h}`, '1.0');
    expect(await judy.joinedRooms()).not.toContain(rooms[1]);
    expect(synapse.logs()).toContain("Failed to join new user to '#left");
  });

  test('people are refused while Herald is down, but not bots or the notice room', async () => {
    const noticeRoom = await onlyRoomOf(grace);
    undo = () => herald.start();
    expect((await createRoom(grace)).status).toBe(403);
    await herald.kill();
    const answers = [
      await send(alice),
      await join(grace, lobby),
      await join(grace, noticeRoom),
      await send(robot),
    ];
    expect(answers.map(({ status }) => status)).toEqual([503, 503, 200, 200]);
    expect(synapse.logs()).toContain('Herald cannot be asked');
  });
});
