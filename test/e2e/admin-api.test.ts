import { Ajv2020 } from 'ajv/dist/2020.js';
import addFormats from 'ajv-formats';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { createHerald, freePort, startSynapse, waitFor } from '../harness/index.ts';

const ROLES = ['viewer', 'policy_owner', 'admin'];
const LEAST_ROLE = {
  'GET /openapi.json': 'viewer',
  'GET /status': 'viewer',
  'GET /jobs': 'viewer',
  'GET /emails': 'viewer',
  'GET /takeover': 'viewer',
  'GET /reach': 'viewer',
  'GET /versions': 'viewer',
  'GET /audit': 'admin',
  'POST /backup': 'admin',
  'GET /accounts': 'viewer',
  'POST /accounts/import': 'admin',
  'POST /accounts/{user}/erase': 'admin',
  'GET /accounts/{user}/consent': 'viewer',
  'GET /accounts/{user}/consent-link': 'admin',
  'POST /accounts/{user}/agreements': 'admin',
  'POST /accounts/{user}/withdrawals': 'admin',
  'GET /consent/entries': 'viewer',
  'GET /consent/export': 'viewer',
  'POST /consent/import': 'admin',
  'GET /policies': 'viewer',
  'GET /policies/{policy}/status': 'viewer',
  'GET /policies/{policy}/accounts': 'viewer',
  'GET /policies/{policy}/comparison': 'viewer',
  'POST /policies/{policy}/versions': 'policy_owner',
  'DELETE /policies/{policy}/versions/{version}': 'policy_owner',
  'GET /notices': 'viewer',
  'POST /notices': 'admin',
  'GET /notices/{id}': 'viewer',
  'GET /notices/{id}/deliveries': 'viewer',
  'POST /notices/{id}/pause': 'admin',
  'POST /notices/{id}/resume': 'admin',
  'POST /notices/{id}/cancel': 'admin',
  'POST /notices/{id}/retry': 'admin',
  'POST /notices/{id}/edit': 'admin',
  'POST /notices/{id}/retract': 'admin',
  'GET /rooms/preparation': 'viewer',
  'POST /rooms/preparation': 'admin',
  'GET /rooms/adoption': 'viewer',
  'POST /rooms/adoption': 'admin',
  'GET /rooms/dead': 'admin',
  'GET /rooms/purge': 'viewer',
  'POST /rooms/purge': 'admin',
  'DELETE /rooms/purge': 'admin',
};

const tokenOf = (role) => `${role}-0123456789abcdef0123456789abcdef`;
const ajv = addFormats(new Ajv2020({ strict: false }));
let herald, port, operations;

beforeAll(async () => {
  const api_tokens = ROLES.map((role) => ({ name: `the ${role}`, role, token: tokenOf(role) }));
  port = await freePort();
  herald = await createHerald({
    serverName: 'example.org',
    homeserverUrl: `http://127.0.0.1:${port}`,
    config: { api_tokens, accounts: { source: 'manual' } },
  });
  await herald.start({ healthy: false });
  const { paths } = (await herald.api('GET', '/openapi.json')).body;
  operations = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({
      ...operation,
      name: `${method.toUpperCase()} ${path}`,
    })),
  );
});
afterAll(() => herald?.stop());

const succeeded = new Set();

/** Makes a request, and fails unless the document describes the reply. A string is sent as CSV. */
async function call(line, body, { token = tokenOf('admin'), key } = {}) {
  const [method, path] = line.split(' ');
  const isFile = typeof body === 'string';
  const response = await fetch(`${herald.internalUrl}/_herald/admin/v1${path}`, {
    method,
    headers: {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(key && { 'idempotency-key': key }),
      ...(body && { 'content-type': isFile ? 'text/csv' : 'application/json' }),
    },
    body: isFile ? body : JSON.stringify(body),
  });
  const { name, responses } = operations.find(({ name }) =>
    new RegExp(`^${name.replace(/{\w+}/g, '[^/?]+')}(\\?|$)`).test(line),
  );
  const { status } = response;
  const type = response.headers.get('content-type').split(';')[0];
  const text = await response.text();
  const reply = type === 'application/json' ? JSON.parse(text) : text;
  const { schema } = (responses[status] ?? responses.default).content[type];
  expect({ line, faults: ajv.validate(schema, reply) ? null : ajv.errors }).toEqual({ line, faults: null });
  if (response.ok) succeeded.add(name);
  return { status, body: reply };
}

async function ok(line, body, options) {
  const answer = await call(line, body, options);
  if (answer.status >= 300) throw new Error(`${line}: ${answer.status} ${answer.body.error}`);
  return answer.body;
}

const upload = (version, more) => ({
  version,
  documents: [{ language: 'en', format: 'markdown', source: `# Terms\n\nVersion ${version}` }],
  ...more,
});

test('the document gives every route its role, a summary, a reply and an id of its own', () => {
  expect(Object.fromEntries(operations.map((each) => [each.name, each['x-role']]))).toEqual(LEAST_ROLE);
  expect(new Set(operations.map((each) => each.operationId)).size).toBe(operations.length);
  for (const { name, summary, responses, parameters = [] } of operations) {
    const reply = Object.entries(responses).some(([status, { content }]) => status < 300 && content);
    const takesKey = parameters.some((each) => each.name === 'Idempotency-Key');
    expect({ name, summary, reply, takesKey }).toEqual({
      name,
      summary: expect.any(String),
      reply: true,
      takesKey: name.startsWith('POST'),
    });
  }
});

test('every route refuses no token, a wrong token and each role that is too low, and no other', async () => {
  for (const { name } of operations) {
    const line = name.replace(/{\w+}/g, '999');
    const refusals = [];
    for (const token of [null, 'wrong', herald.hsToken, ...ROLES.map(tokenOf)]) {
      const { status } = await call(line, undefined, { token });
      refusals.push(status === 401 || status === 403 ? status : 'let in');
    }
    const byRole = ROLES.map((_role, rank) => (rank < ROLES.indexOf(LEAST_ROLE[name]) ? 403 : 'let in'));
    expect([name, ...refusals]).toEqual([name, 401, 401, 401, ...byRole]);
  }
});

test.each([
  ['GET /accounts?limit=0', undefined, '`limit` in the query must be at least 1.'],
  ['GET /accounts?state=x', undefined, '`state` in the query must be one of active, exempt, deactivated.'],
  ['GET /notices/first', undefined, '`id` in the path must be a number.'],
  ['POST /accounts/ann/erase', undefined, 'The body must be a JSON object.'],
  [
    'POST /accounts/ann/erase',
    { dryrun: true },
    'The body has an unknown field `dryrun`. Did you mean `dry_run`?',
  ],
  [
    'POST /policies/terms/versions',
    { version: '3', documents: [{ format: 'html' }] },
    '`documents[0].source` in the body is missing, and must be text.',
  ],
])('%s names the field and the cause', async (line, body, error) => {
  expect(await call(line, body)).toEqual({ status: 400, body: { errcode: 'M_INVALID_PARAM', error } });
});

describe('with a homeserver', () => {
  let synapse;
  beforeAll(async () => {
    synapse = await startSynapse({
      serverName: 'example.org',
      port,
      registrations: [herald.registrationPath, herald.tagRegistrationPath],
    });
    await Promise.all(['ann', 'bob', 'cy', 'dee', 'eve'].map((name) => synapse.createUser(name)));
    await waitFor(async () => (await ok('GET /status')).health.status === 'ok', { timeout: 60_000 });
    // The account source rests for a moment after the requests that failed while Synapse was down.
    await waitFor(() => ok('POST /accounts/import', 'ann\n'));
  });
  afterAll(() => synapse?.kill());

  test("every route's real reply is as the document says", async () => {
    succeeded.clear();
    await ok('POST /accounts/import', 'user_id,display_name\nann,Ann\nbob,\ncy,\n');
    await ok('POST /policies/terms/versions', upload('1', { dry_run: true }));
    await ok('POST /policies/terms/versions', upload('1', { deadline: '2099-01-01T00:00:00Z' }));
    await ok('POST /policies/terms/versions', upload('1'));
    await ok('POST /policies/terms/versions', upload('2', { at: '2098-01-01T00:00:00Z' }));
    await ok('GET /policies');
    await ok('DELETE /policies/terms/versions/2');
    await ok('POST /accounts/ann/agreements', { policy: 'terms' });
    await ok('POST /accounts/ann/withdrawals', { policy: 'terms' });
    await ok('POST /consent/import', 'user_id,policy,version\nbob,terms,1\n');
    await ok('POST /notices', { all: true, body: 'Hello', dry_run: true });
    const { id } = await ok('POST /notices', {
      users: ['ann'],
      body: 'Hello',
      until: '2099-01-01T00:00:00Z',
    });
    await waitFor(async () => (await ok(`GET /notices/${id}/deliveries`)).items.length > 0);
    for (const act of ['pause', 'resume', 'retry']) await ok(`POST /notices/${id}/${act}`);
    await ok(`POST /notices/${id}/edit`, { body: 'Hello again' });
    for (const act of ['cancel', 'retract']) await ok(`POST /notices/${id}/${act}`);
    await waitFor(() => ok('POST /accounts/cy/erase', {}));
    await ok('POST /rooms/adoption');
    await ok('POST /rooms/preparation');
    await ok('POST /rooms/purge', { room_ids: [] });
    await ok('DELETE /rooms/purge');
    await ok('POST /backup');
    for (const path of [
      ...[
        '/openapi.json',
        '/status',
        '/jobs',
        '/emails',
        '/takeover',
        '/reach',
        '/versions',
        '/audit',
        '/rooms/adoption',
        '/rooms/preparation',
        '/rooms/dead',
        '/rooms/purge',
        '/notices',
        `/notices/${id}`,
      ],
      ...['/accounts', '/accounts/ann/consent', '/accounts/ann/consent-link', '/consent/entries'],
      ...['/consent/export', '/consent/export?format=jsonl', '/policies/terms/status'],
      ...['/policies/terms/accounts?standing=accepted', '/policies/terms/comparison?version=1&sha256=0'],
    ]) {
      await ok(`GET ${path}`);
    }
    expect([...succeeded].sort()).toEqual(operations.map(({ name }) => name).sort());
  });

  test('the audit log has changes, sensitive reads and refusals, and no secret or message', async () => {
    await ok('POST /accounts/import', 'dee\n');
    const { consent_uri } = await ok('GET /accounts/dee/consent-link');
    await call('GET /accounts/dee/consent-link', undefined, { token: tokenOf('viewer') });
    await ok('GET /accounts');
    await ok('POST /notices', { users: ['dee'], body: 'Private words', dry_run: true });
    const { id } = await ok('POST /notices', { users: ['dee'], body: 'Private words' });
    await ok('POST /policies/rules/versions', upload('7'), { token: tokenOf('policy_owner') });
    await ok('GET /consent/export?user=dee', undefined, { token: tokenOf('viewer') });

    const first = await ok('GET /audit?limit=3');
    const second = await ok(`GET /audit?limit=3&from=${first.next}`);
    const [subject, link] = ['@dee:example.org', 'GET /accounts/{user}/consent-link'];
    expect([...first.items, ...second.items].reverse()).toMatchObject([
      { actor: 'the admin', role: 'admin', action: 'POST /accounts/import', details: { added: 1 } },
      { actor: 'the admin', action: link, subject, status: 200 },
      { actor: 'the viewer', role: 'viewer', action: link, subject, status: 403 },
      { action: 'POST /notices', status: 201, details: { id } },
      { role: 'policy_owner', details: { policy: 'rules', version: '7', outcome: 'published' } },
      { actor: 'the viewer', action: 'GET /consent/export', subject, status: 200 },
    ]);
    const { stdout } = await herald.cli('audit', '--all', '--json');
    expect(stdout).toContain(subject);
    for (const secret of ['Private words', new URL(consent_uri).searchParams.get('h'), ...ROLES.map(tokenOf)])
      expect(stdout).not.toContain(secret);
    expect((await herald.cli('audit', '--user', 'dee', '--actor', 'the viewer')).stdout).toMatch(
      /^Id .*\n.*consent\/export +200 +@dee:example.org.*\n.*consent-link +403 +@dee:example.org\n$/,
    );
  });

  test('a stored reply survives a kill, and an erasure takes the person out of it and of the log', async () => {
    await ok('POST /policies/house/versions', upload('1'));
    await ok('POST /accounts/import', 'eve\n');
    const agree = () => ok('POST /accounts/eve/agreements', { policy: 'house' }, { key: 'for eve' });
    const erase = () => ok('POST /accounts/eve/erase', {}, { key: 'erase' });
    const first = await agree();
    expect(first).toMatchObject({ user_id: '@eve:example.org', added: true });
    await herald.kill();
    await herald.start();
    expect(await agree()).toEqual(first);

    const erasure = await waitFor(erase);
    expect(await agree()).toEqual({ ...first, user_id: '[erased]' });
    expect(await erase()).toEqual({ ...erasure, user_id: '[erased]' });
    await call('GET /accounts/eve/consent-link');
    const items = (await ok('GET /audit')).items.filter(({ status }) => status !== 409);
    expect(items.slice(0, 4).map(({ action, subject }) => [action, subject])).toEqual([
      ['GET /accounts/{user}/consent-link', null],
      ['POST /accounts/{user}/erase', null],
      ['POST /accounts/{user}/agreements', null],
      ['POST /accounts/import', null],
    ]);
  });

  test('the shell sends a notice', async () => {
    await ok('POST /accounts/import', 'bob\n');
    const { stdout } = await herald.cli('shell', '-e', "notice((await send('bob', 'Hi')).id)");
    expect(JSON.parse(stdout)).toMatchObject({ summary: 'Hi', created_by: 'the admin' });
  });
});
