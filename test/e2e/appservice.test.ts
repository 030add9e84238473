import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import {
  createHerald,
  freePort,
  onlyRoomOf,
  readInbox,
  settled,
  startStack,
  waitFor,
} from '../harness/index.ts';

const V1 = '/_matrix/app/v1';
const ADMIN = '/_herald/admin/v1';
const NO_EVENTS = '{"events":[]}';
const tokenOf = (role) => `the-token-of-the-${role}`;

describe('a running service', () => {
  let stack, herald;

  /** Returns the status, and the errcode or else the body. */
  async function call(method, path, body, token = herald.hsToken) {
    const headers = {
      'content-type': 'application/json',
      ...(token && { authorization: `Bearer ${token}` }),
    };
    const response = await fetch(herald.internalUrl + path, { method, headers, body });
    const reply = JSON.parse(await response.text());
    return [response.status, reply.errcode ?? reply];
  }
  const push = (id, events) => call('PUT', `${V1}/transactions/${id}`, JSON.stringify({ events }));
  const rooms = async () => (await herald.api('GET', '/status')).body.rooms;

  /** A new user who has joined their room. `changes()` is how the counts of rooms have changed since. */
  async function joinedUser(name) {
    const { joined } = await rooms();
    const user = await stack.synapse.createUser(name);
    await herald.api('POST', '/notices', { users: [name], body: 'Hello' });
    const { roomId } = await readInbox(user);
    await waitFor(async () => (await rooms()).joined === joined + 1);
    const before = await rooms();
    const changes = async () =>
      Object.fromEntries(Object.entries(await rooms()).map(([key, count]) => [key, count - before[key]]));
    const member = (membership, origin_server_ts) => ({
      type: 'm.room.member',
      room_id: roomId,
      sender: user.id,
      state_key: user.id,
      origin_server_ts,
      content: { membership },
    });
    return { user, roomId, member, changes };
  }

  beforeAll(async () => {
    const api_tokens = ['admin', 'policy_owner', 'viewer'].map((role) => ({
      name: role,
      role,
      token: tokenOf(role),
    }));
    stack = await startStack({
      synapseDatabase: 'sqlite',
      source: 'manual',
      herald: { api_tokens, user_consent: null, log: { level: 'trace' } },
    });
    ({ herald } = stack);
    await joinedUser('alice');
  });
  afterAll(() => stack?.stop());

  test('the hs_token may come in the header, the query or both, and each one given must be right', async () => {
    const put = (header, query) =>
      call('PUT', `${V1}/transactions/1${query ? `?access_token=${query}` : ''}`, NO_EVENTS, header);
    const { hsToken, asToken } = herald;
    for (const tokens of [[hsToken], [null, hsToken], [hsToken, hsToken]])
      expect(await put(...tokens)).toEqual([200, {}]);
    for (const tokens of [[asToken], [herald.apiToken], [null, 'x'], [hsToken, 'x'], ['x', hsToken]])
      expect(await put(...tokens)).toEqual([403, 'M_FORBIDDEN']);
    expect(await put(null)).toEqual([401, 'M_MISSING_TOKEN']);
    expect(herald.logs()).not.toContain(hsToken);
  });

  describe.each([V1, ''])('under "%s"', (prefix) => {
    test.each([
      ['PUT', '/transactions/2', NO_EVENTS, 200, {}],
      ['GET', '/users/%40notices%3Atest.local', undefined, 200, {}],
      ['GET', '/users/%40alice%3Atest.local', undefined, 404, 'M_NOT_FOUND'],
      ['GET', '/rooms/%23a%2Fb%3Atest.local', undefined, 404, 'M_NOT_FOUND'],
    ])('%s %s is answered, but only with the token', async (method, path, body, ...expected) => {
      expect(await call(method, prefix + path, body)).toEqual(expected);
      expect(await call(method, prefix + path, body, 'wrong')).toEqual([403, 'M_FORBIDDEN']);
    });
  });

  test.each([
    ['POST', '/ping', '{"transaction_id":"a"}', 200, {}],
    ['GET', '/ping', undefined, 405, 'M_UNRECOGNIZED'],
    ['POST', '/transactions/3?a=b', NO_EVENTS, 405, 'M_UNRECOGNIZED'],
    ['DELETE', '/transactions/3', undefined, 405, 'M_UNRECOGNIZED'],
    ['GET', '/thirdparty/protocol/irc', undefined, 404, 'M_UNRECOGNIZED'],
    ['POST', '/unknown', '{', 404, 'M_UNRECOGNIZED'],
    ['GET', '/users/%zz', undefined, 400, 'M_INVALID_PARAM'],
    ['PUT', '/transactions/3', '{"events":', 400, 'M_NOT_JSON'],
    ['PUT', '/transactions/3', '', 400, 'M_NOT_JSON'],
    ['PUT', '/transactions/3', 'null', 400, 'M_BAD_JSON'],
    ['PUT', '/transactions/3', '{"events":{}}', 400, 'M_BAD_JSON'],
    ['PUT', '/transactions/3', '{"events":[{"content":{"__proto__":{}}}],"ephemeral":1}', 200, {}],
  ])('%s %s with %j gets %i', async (method, path, body, ...expected) => {
    expect(await call(method, V1 + path, body)).toEqual(expected);
  });

  test('a transaction of 200 full-size events is taken', async () => {
    const event = { type: 'm.room.message', content: { body: 'x'.repeat(65_000) } };
    expect(await push('large', Array(200).fill(event))).toEqual([200, {}]);
  });

  test.each([
    ['GET', '/status', undefined, [200, 200, 200]],
    ['GET', '/accounts/alice/consent', undefined, [200, 200, 200]],
    ['GET', '/accounts/alice/consent-link', undefined, [403, 403, 200]],
    ['POST', '/notices', { users: [] }, [403, 403, 400]],
    ['GET', '/policies/a%00/comparison?version=1&sha256=a', undefined, [400, 400, 400]],
  ])('%s %s in the admin API answers each role as it should', async (method, path, body, expected) => {
    const statuses = [];
    for (const token of [null, herald.hsToken, ...['viewer', 'policy_owner', 'admin'].map(tokenOf)])
      statuses.push((await herald.api(method, path, body, token)).status);
    expect(statuses).toEqual([401, 401, ...expected]);
  });

  test('the public listener serves neither API', async () => {
    for (const path of [`${ADMIN}/status`, `${V1}/users/a`, '/metrics'])
      expect((await fetch(herald.publicUrl + path)).status).toBe(404);
  });

  test('a replayed transaction does not undo what happened since', async () => {
    const { user, roomId, member, changes } = await joinedUser('replayed');
    const left = [member('leave', Date.now())];
    await user.leave(roomId);
    await push('replayed', left);
    await waitFor(async () => (await changes()).left === 1);
    await herald.api('POST', '/notices', { users: [user.id], body: 'Again' });
    await readInbox(user, 2);
    await waitFor(async () => (await changes()).joined === 0);

    expect(await push('replayed', left)).toEqual([200, {}]);
    expect(await changes()).toMatchObject({ total: 0, joined: 0 });
    await settled(herald);
    expect(await onlyRoomOf(user)).toBe(roomId);
    expect((await readInbox(user)).bodies).toEqual(['Hello', 'Again']);
  });

  test('while the database is down a transaction is refused, so the homeserver sends it again', async () => {
    const { user, roomId, member, changes } = await joinedUser('outage');
    await stack.postgres.restart(async () => {
      expect(await push('down', [member('join', 1)])).toEqual([500, 'M_UNKNOWN']);
      await user.leave(roomId);
    });
    await waitFor(async () => (await changes()).left === 1);
  });

  test('malformed events do not keep the good one beside them from being stored', async () => {
    const { member, changes } = await joinedUser('mixed');
    const good = member('invite', Date.now() + 1000);
    const flaws = [{ content: null }, { room_id: '!a\0' }, { state_key: 7 }, { origin_server_ts: 1e30 }];
    const bad = [null, 7, 'text', [], {}, ...flaws.map((flaw) => ({ ...good, ...flaw }))];
    expect(await push('mixed', [...bad, good])).toEqual([200, {}]);
    expect(await changes()).toMatchObject({ total: 0, invited: 1 });
  });
});

describe('the command line', () => {
  let herald;
  beforeAll(async () => {
    herald = await createHerald({ config: { api_tokens: null } });
    await herald.start({ healthy: false });
  });
  afterAll(() => herald?.stop());

  test('with no api_tokens the commands work, and the API is still closed', async () => {
    expect(await herald.json('status')).toMatchObject({ database: 'embedded' });
    for (const token of [null, 'undefined', herald.asToken, herald.hsToken])
      expect((await herald.api('GET', '/status', undefined, token)).status).toBe(401);
  });

  test('a second service on the same folder is refused, and the first carries on', async () => {
    const ports = { public: { port: await freePort() }, internal: { port: await freePort() } };
    herald.writeFile('second.yaml', JSON.stringify({ ...herald.config, listeners: ports }));
    const { code, stderr } = await herald.cli('serve', '-c', 'second.yaml');
    expect([code, stderr]).toEqual([1, expect.stringMatching(/^.*in use by another Herald process.*\n$/)]);
    expect((await herald.cli('status')).code).toBe(0);
  });

  test.each([
    [[]],
    [['serv']],
    [['serve', '--nope']],
    [['serve', 'extra']],
    [['send', 'alice']],
    [['consent', 'show']],
  ])('the wrong usage %j exits 2', async (args) => {
    expect(await herald.cli(...args)).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(/usage/i),
    });
  });

  test('a bad config stops serve with the file, line, key and fix, and no stack trace', async () => {
    const good = readFileSync(herald.configPath, 'utf8');
    const line = good.split('\n').length;
    const { code, stderr } = await herald.cli(
      'serve',
      '-c',
      herald.writeFile('bad.yaml', `${good}databse: data\n`),
    );
    expect(code).toBe(1);
    expect(stderr).toMatch(new RegExp(`bad\\.yaml:${line}: databse: .*Did you mean database`));
    expect(stderr).not.toMatch(/^\s+at /m);
  });
});
