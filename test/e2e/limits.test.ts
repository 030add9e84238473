import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { createHerald, queryPostgres, startPostgres } from '../harness/index.ts';

const ALLOWANCE = 3;
const PAGE = '/_matrix/consent';
const FORM = { 'content-type': 'application/x-www-form-urlencoded' };
const VERSIONS = '/_herald/admin/v1/policies/terms/versions';

let postgres, database, herald, untrusting, admin;

async function startWith(trusted_proxies) {
  const started = await createHerald({
    files: { 'rules/en/1.0.md': '# Rules\n\nBe kind.' },
    config: {
      database,
      form_secret: 'the-form-secret-of-this-test',
      homeserver: { admin_token: null },
      accounts: { source: 'manual', database_url: null },
      user_consent: { template_dir: 'rules', version: '1.0' },
      listeners: { public: { requests_per_minute: ALLOWANCE, trusted_proxies } },
    },
  });
  await started.start({ healthy: false });
  return started;
}

beforeAll(async () => {
  postgres = await startPostgres();
  database = await postgres.createDatabase();
  herald = await startWith(['127.0.0.1']);
  untrusting = await startWith([]);
  admin = { authorization: `Bearer ${herald.apiToken}`, 'content-type': 'application/json' };
});

afterAll(async () => {
  await Promise.all([herald?.stop(), untrusting?.stop()]);
  await postgres?.stop();
});

async function statusesFor(addresses, { publicUrl } = herald) {
  const statuses = [];
  for (const [index, address] of addresses.entries()) {
    const path = index % 2 ? PAGE : '/policies';
    statuses.push((await fetch(publicUrl + path, { headers: { 'x-forwarded-for': address } })).status);
  }
  return statuses;
}

test.each([
  ['an address', ['192.0.2.1', '192.0.2.1:4000', '::ffff:192.0.2.1', '192.0.2.1', '192.0.2.2']],
  [
    'an IPv6 /64',
    ['2001:db8::1', '2001:db8::2', '[2001:db8::3]:4000', '2001:DB8:0:0:f::', '2001:db8:0:1::1'],
  ],
  [
    'a client that claims to forward others',
    [...[1, 2, 3, 4].map((n) => `198.51.100.${n}, 192.0.2.3`), '198.51.100.1'],
  ],
])('%s has one allowance for all pages, which is not its neighbour’s', async (_name, addresses) => {
  expect(await statusesFor(addresses)).toEqual([200, 200, 200, 429, 200]);
});

test('X-Forwarded-For is ignored from a peer that is not a trusted proxy', async () => {
  const addresses = [1, 2, 3, 4].map((n) => `192.0.2.${n}`);
  expect(await statusesFor(addresses, untrusting)).toEqual([200, 200, 200, 429]);
});

test('an agreement past the allowance is told that it was not recorded, and when to come back', async () => {
  await queryPostgres(database, `INSERT INTO accounts (user_id) VALUES ('@ann:test.local')`);
  const link = (await herald.cli('consent', 'link', 'ann')).stdout.trim();
  const agreeFrom = (address) =>
    fetch(link, { method: 'POST', body: 'v=1.0', headers: { ...FORM, 'x-forwarded-for': address } });
  await statusesFor(Array(ALLOWANCE).fill('192.0.2.10'));
  const refused = await agreeFrom('192.0.2.10');
  expect(refused.status).toBe(429);
  expect(refused.headers.get('retry-after')).toMatch(/^[1-9]\d?$/);
  expect(await refused.text()).toMatch(/Too many requests.*was NOT recorded.*wait a minute/s);
  expect(await queryPostgres(database, 'SELECT FROM ledger')).toHaveLength(0);
  expect((await agreeFrom('192.0.2.11')).status).toBe(200);
  expect(await queryPostgres(database, 'SELECT FROM ledger')).toHaveLength(1);
});

test('a body that is too large is refused before any of it is sent', async () => {
  const statusFor = async (method, url, headers, bytes) => {
    const sending = request(url, { method, headers: { ...headers, 'content-length': bytes + 1 } });
    sending.flushHeaders();
    const [{ statusCode }] = await once(sending, 'response');
    sending.on('error', () => {}).destroy();
    return statusCode;
  };
  const homeserver = { ...admin, authorization: `Bearer ${herald.hsToken}` };
  const { publicUrl, internalUrl } = herald;
  expect(
    await statusFor('POST', publicUrl + PAGE, { ...FORM, 'x-forwarded-for': '192.0.2.20' }, 2 ** 16),
  ).toBe(400);
  expect(await statusFor('POST', internalUrl + VERSIONS, admin, 8 * 2 ** 20)).toBe(413);
  expect(await statusFor('PUT', `${internalUrl}/transactions/1`, homeserver, 32 * 2 ** 20)).toBe(413);
});

test.each([
  ['POST', VERSIONS, '8388608 bytes (8 MiB)'],
  ['POST', '/_herald/admin/v1/accounts/import', '25165824 bytes (24 MiB)'],
  ['POST', '/_herald/admin/v1/consent/import', '25165824 bytes (24 MiB)'],
  ['POST', '/_synapse/admin/v1/send_server_notice', '262144 bytes (256 KiB)'],
  ['PUT', '/_synapse/admin/v1/send_server_notice/1', '262144 bytes (256 KiB)'],
])('%s %s names its own limit, to a client that is still sending', async (method, path, limit) => {
  const body = Buffer.alloc(parseInt(limit, 10) + 1, ' ');
  for (const sent of [body, new Blob([body, body]).stream()]) {
    const reply = await fetch(herald.internalUrl + path, {
      method,
      headers: admin,
      body: sent,
      duplex: 'half',
    });
    expect([reply.status, (await reply.json()).error]).toEqual([413, `The request is over ${limit}.`]);
  }
});

test('both listeners refuse headers over 16 KiB', async () => {
  for (const url of [herald.publicUrl + PAGE, `${herald.internalUrl}/health`]) {
    expect((await fetch(url, { headers: { cookie: 'x'.repeat(17_000) } })).status).toBe(431);
  }
});

test('both listeners hang up on a client that never ends its headers, or says nothing', async () => {
  const heardAfter = async (url, text) => {
    const socket = connect(Number(new URL(url).port), '127.0.0.1');
    socket.write(text);
    return (await socket.toArray()).join('');
  };
  const clients = [herald.publicUrl, herald.internalUrl].flatMap((url) =>
    ['GET / HTTP/1.1\r\nHost: herald\r\n', ''].map((text) => heardAfter(url, text)),
  );
  for (const heard of await Promise.all(clients)) expect(heard).toMatch(/^HTTP\/1.1 408/);
});

test('deep JSON is refused by the admin API and unread by the page, and blocks no transaction', async () => {
  const deep = '['.repeat(30_000) + ']'.repeat(30_000);
  const refused = await fetch(herald.internalUrl + VERSIONS, { method: 'POST', headers: admin, body: deep });
  expect([refused.status, (await refused.json()).error]).toEqual([
    400,
    expect.stringContaining('1000 levels'),
  ]);

  const headers = { 'content-type': 'application/json', 'x-forwarded-for': '192.0.2.30' };
  expect((await fetch(herald.publicUrl + PAGE, { method: 'POST', headers, body: deep })).status).toBe(400);

  const transaction = await fetch(`${herald.internalUrl}/transactions/2`, {
    method: 'PUT',
    headers: { ...headers, authorization: `Bearer ${herald.hsToken}` },
    body: `{"events":[{"type":"m.room.message","content":{"body":${deep}}}]}`,
  });
  expect(transaction.status).toBe(200);
});

test('brackets in a text are not nesting, and a document over 2 MiB is refused', async () => {
  const upload = (source) =>
    herald.api('POST', '/policies/terms/versions', {
      version: '1',
      dry_run: true,
      documents: [{ format: 'markdown', source }],
    });
  expect((await upload(`# Terms\n\n\\" ${'{'.repeat(2000)}`)).status).toBe(200);
  expect(await upload('x'.repeat(2 * 2 ** 20 + 1))).toMatchObject({
    status: 400,
    body: { error: expect.stringContaining('over 2 MiB') },
  });
});
