import { dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { synapsePython } from '../../scripts/install-synapse.js';
import { outputOf, readInbox, requestJson, roomsOf, settled, startStack, waitFor } from '../harness/index.ts';

const PATH = '/_synapse/admin/v1/send_server_notice';
const VIEWER = 'viewer-token-0123456789';
const TEXT = { msgtype: 'm.text', body: 'Hello' };

let stack, herald, synapse, alice;

beforeAll(async () => {
  stack = await startStack({ startHerald: false, herald: { user_consent: null } });
  ({ herald, synapse } = stack);
  herald.configure({
    api_tokens: [...herald.config.api_tokens, { name: 'viewer', role: 'viewer', token: VIEWER }],
  });
  await herald.start();
  alice = await synapse.createUser('alice');
  await post({ user_id: alice.id, content: TEXT });
});
afterAll(() => stack?.stop());

const post = (body, token = herald.apiToken) => requestJson('POST', herald.internalUrl + PATH, body, token);
const put = (txn, body) =>
  requestJson('PUT', `${herald.internalUrl}${PATH}/${txn}`, body, synapse.admin.token);
const eventIn = async (user, roomId, id) =>
  (await user.request('GET', `/rooms/${encodeURIComponent(roomId)}/event/${encodeURIComponent(id)}`)).body;

test('the content arrives exactly as given, as the event that the reply names', async () => {
  const content = { ...TEXT, body: '100%% %(user_id)s {{ x }}', nested: { list: [1, null, '1.5'] } };
  const { status, body } = await post({ user_id: alice.id, content });
  const message = (await readInbox(alice)).messages.at(-1);
  expect([status, body]).toEqual([200, { event_id: message.event_id }]);
  expect(message.content).toEqual(content);
});

test('type and state_key make other events', async () => {
  const { roomId } = await readInbox(alice);
  const state = await post({
    user_id: alice.id,
    type: 'org.example.state',
    state_key: 'a/b',
    content: { on: true },
  });
  expect(await eventIn(alice, roomId, state.body.event_id)).toMatchObject({
    type: 'org.example.state',
    state_key: 'a/b',
    content: { on: true },
  });
  const plain = await post({ user_id: alice.id, type: 'org.example.ping', content: {} });
  expect(await eventIn(alice, roomId, plain.body.event_id)).not.toHaveProperty('state_key');
});

test('a transaction id sends once, at the same moment or after a restart', async () => {
  const bob = await synapse.createUser('bob');
  const request = { user_id: bob.id, content: TEXT };
  const [first, second] = await Promise.all([put('one', request), put('one', request)]);
  await herald.stop();
  await herald.start();
  expect([first.status, second, await put('one', request)]).toEqual([200, first, first]);
  expect((await readInbox(bob)).bodies).toEqual(['Hello']);
});

test.each([
  ['no token', {}, () => null],
  ['an unknown token', {}, () => 'syt_wrong'],
  ["a user's token", {}, () => alice.token],
  ['a body that is not JSON', '{'],
  ['a list', '[]'],
  ['no content', { content: undefined }],
  ['no user', { user_id: undefined }],
  ['a localpart', { user_id: 'alice' }],
  ['a remote user', { user_id: '@alice:elsewhere.example' }],
  ['an unknown user', { user_id: '@nobody:test.local' }],
  ['a float', { content: { ...TEXT, n: 1.5 } }],
  [
    'a whole float',
    '{"user_id": "@alice:test.local", "content": {"msgtype": "m.text", "body": "x", "n": 1.0}}',
  ],
  ['a message with no body', { content: { msgtype: 'm.text' } }],
  ['too much content', { content: { ...TEXT, body: 'x'.repeat(70_000) } }],
  ['content that fits, in an event that does not', { content: { ...TEXT, body: 'x'.repeat(65_400) } }],
  ["someone else's state", { type: 'org.example.state', state_key: '@alice:test.local' }],
])(
  '%s gets the status and error code that Synapse gives',
  async (_name, change, token = () => synapse.admin.token) => {
    const body =
      typeof change === 'string' ? change : JSON.stringify({ user_id: alice.id, content: TEXT, ...change });
    const ask = async (base) => {
      const headers = token() ? { authorization: `Bearer ${token()}` } : {};
      const response = await fetch(base + PATH, { method: 'POST', headers, body });
      return [response.status, (await response.json()).errcode];
    };
    const expected = await ask(synapse.url);
    expect(expected[0]).toBeGreaterThanOrEqual(400);
    expect(await ask(herald.internalUrl)).toEqual(expected);
  },
);

test("a viewer's token and a deactivated user are refused", async () => {
  const gone = await synapse.createUser('gone');
  expect((await post({ user_id: gone.id, content: TEXT }, VIEWER)).status).toBe(403);
  expect(await roomsOf(gone)).toEqual([]);
  await synapse.admin.request('POST', `/_synapse/admin/v1/deactivate/${gone.id}`, {});
  await settled(herald);
  expect((await post({ user_id: gone.id, content: TEXT })).body.errcode).toBe('M_USER_DEACTIVATED');
});

test("synadm sends through Herald with a homeserver admin's token", async () => {
  const carol = await synapse.createUser('carol');
  const config = {
    user: synapse.admin.id,
    token: synapse.admin.token,
    base_url: herald.internalUrl,
    homeserver: synapse.serverName,
    format: 'json',
  };
  const args = [
    '-c',
    herald.writeFile('synadm.yaml', JSON.stringify(config)),
    '--no-confirm',
    'notice',
    'send',
    carol.id,
    'Plain',
    '<b>Rich</b>',
  ];
  const output = await outputOf(join(dirname(synapsePython()), 'synadm'), args, {
    env: { ...process.env, HOME: herald.dir },
  });
  const [message] = (await readInbox(carol)).messages;
  expect(message.content).toMatchObject({ body: 'Plain', formatted_body: '<b>Rich</b>' });
  expect(JSON.parse(output)).toEqual([{ event_id: message.event_id }]);
  expect((await herald.api('GET', '/notices?limit=1')).body.items).toMatchObject([
    { created_by: synapse.admin.id },
  ]);
});

test('a POST that is waiting when Herald stops is cancelled, since its caller will send it again', async () => {
  const before = (await readInbox(alice)).bodies;
  await synapse.kill();
  await herald.api('POST', '/notices', { users: [alice.id], body: 'First' });
  await waitFor(async () => (await requestJson('GET', `${herald.internalUrl}/health`)).status === 503);
  const waiting = post({ user_id: alice.id, content: { ...TEXT, body: 'Cut off' } });
  await waitFor(async () => (await herald.api('GET', '/notices')).body.items[0].summary === 'Cut off');
  await herald.stop();
  expect(await waiting).toMatchObject({ status: 504, body: { error: expect.stringContaining('stopping') } });
  await synapse.start();
  await herald.start();
  await settled(herald);
  expect((await readInbox(alice)).bodies).toEqual([...before, 'First']);
});

test('a suspended user cannot read a notice, so the admin is told, and it arrives once afterwards', async () => {
  const user = await synapse.createUser('suspended');
  const suspend = (suspend) =>
    synapse.admin.request('PUT', `/_synapse/admin/v1/suspend/${user.id}`, { suspend });
  await suspend(true);
  for (let tries = 0; tries < 2; tries++) {
    const { status, body } = await post({ user_id: user.id, content: TEXT });
    expect([status, body.errcode, body.error]).toEqual([
      403,
      'M_USER_SUSPENDED',
      expect.stringContaining('is held'),
    ]);
  }
  await suspend(false);
  await readInbox(user);
  await post({ user_id: user.id, content: { ...TEXT, body: 'Welcome back' } });
  expect((await readInbox(user)).bodies).toEqual(['Hello', 'Welcome back']);
});

test('a running client is shown the invite once its user stops ignoring the notices user', async () => {
  const user = await synapse.createUser('ignoring');
  const ignore = (ignored_users) =>
    user.request('PUT', `/user/${user.id}/account_data/m.ignored_user_list`, { ignored_users });
  let since = (await user.sync()).next_batch;
  async function newInvites() {
    const { body } = await user.request('GET', `/sync?timeout=0&since=${since}`);
    since = body.next_batch;
    return Object.keys(body.rooms?.invite ?? {});
  }
  await post({ user_id: user.id, content: TEXT });
  await ignore({ [stack.noticesUserId]: {} });
  expect((await post({ user_id: user.id, content: { ...TEXT, body: 'Held' } })).status).toBe(403);
  expect(await newInvites()).toEqual([]);
  await ignore({});
  await waitFor(async () => (await newInvites()).length === 1);
  expect((await readInbox(user, 2)).bodies).toEqual(['Hello', 'Held']);
});

test('a POST that times out is cancelled, and a PUT carries on', async () => {
  async function restartWith(request_timeout) {
    await herald.stop();
    herald.configure({ homeserver: { request_timeout } });
    await herald.start();
  }
  await restartWith('2s');
  const before = (await readInbox(alice)).bodies;
  await synapse.stop();
  const say = (body) => ({ user_id: alice.id, content: { ...TEXT, body } });
  const patient = () => requestJson('PUT', `${herald.internalUrl}${PATH}/late`, say('put'), herald.apiToken);
  expect([(await post(say('post'))).status, (await patient()).status]).toEqual([504, 504]);
  await synapse.start();
  await settled(herald);
  expect((await patient()).status).toBe(200);
  expect((await readInbox(alice)).bodies).toEqual([...before, 'put']);
  await restartWith(null);
});
