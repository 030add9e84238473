// What Herald keeps in its embedded database: on disk before it says so, through a full disk, and until it is erased.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from '@jest/globals';
import { ROOT } from '../../scripts/run.js';
import { openEmbedded } from '../../src/db/embedded.ts';
import { placesHolding } from '../fixtures/everywhere.ts';
import {
  consentOf,
  createHerald,
  postAgreement,
  requestJson,
  settled,
  startStack,
  successOf,
  temporaryFolder,
  waitFor,
} from '../harness/index.ts';
import { Visitor } from '../harness/signin.ts';

const disk = temporaryFolder('disk').path;
const silent = { warn() {} };
const { NODE_OPTIONS = '' } = process.env;
let stack, herald, synapse;

beforeAll(async () => {
  stack = await startStack({
    heraldDatabase: 'embedded',
    startHerald: false,
    herald: {
      user_consent: { exempt_users: ['admin', 'zora_q'] },
      console: { roles: { admin: ['zora_q', 'admin'] } },
      account_page: { enabled: true },
    },
  });
  ({ herald, synapse } = stack);
  process.env.WATCHED_DISK = disk;
  process.env.NODE_OPTIONS = `${NODE_OPTIONS} --require ${JSON.stringify(join(ROOT, 'test/harness/watched-disk.cjs'))}`;
});
afterAll(() => stack?.stop());
beforeEach(() => writeFileSync(join(disk, 'journal'), ''));
afterEach(async () => {
  makeRoom();
  await herald?.stop();
});

const fillDisk = () => writeFileSync(join(disk, 'full'), '');
const makeRoom = () => rmSync(join(disk, 'full'), { force: true });
const journal = () => readFileSync(join(disk, 'journal'), 'utf8').trim().split('\n');
const healthOf = (service) => requestJson('GET', `${service.internalUrl}/health`);
const ok = (method, path, body) => successOf(herald.api(method, path, body));
const FULL = {
  status: 503,
  body: { status: 'unavailable', parts: { database: expect.stringMatching(/disk is full/) } },
};

async function newcomer(name) {
  const user = await synapse.createUser(name);
  const [link] = Object.values(await ok('GET', `/accounts/${name}/consent-link`)).filter((each) =>
    /^http/.test(each),
  );
  return { user, agree: async () => (await postAgreement(link, '1.0')).status };
}

/** The files that were written and not synced afterwards. */
function unsynced(events) {
  const files = new Set();
  for (const [event, path] of events.map((line) => line.split(' '))) {
    if (event === 'write') files.add(path);
    if (event === 'sync') files.delete(path);
  }
  return [...files];
}

test('an agreement is synced before the page replies, and survives kill -9', async () => {
  await herald.start();
  const { user, agree } = await newcomer('ann');
  expect(await agree()).toBe(200);
  const events = await waitFor(() => journal().includes('reply') && journal());
  await herald.kill();
  expect(events.slice(events.indexOf('form'), events.indexOf('reply')).join('\n')).toMatch(
    /^write (postgres\/pg_wal\/\w+)$.*^sync \1$/ms,
  );
  await herald.start();
  expect((await consentOf(herald, user)).entries).toHaveLength(1);
});

test('a full disk is refused and named, ends by itself, and does not keep Herald from stopping', async () => {
  await herald.start();
  const [bob, cy] = [await newcomer('bob'), await newcomer('cy')];
  expect(await bob.agree()).toBe(200);
  const logged = herald.logs().length;
  fillDisk();
  expect(await cy.agree()).toBe(503);
  expect(await healthOf(herald)).toMatchObject(FULL);

  makeRoom();
  await waitFor(() => successOf(healthOf(herald)));
  expect(
    herald
      .logs()
      .slice(logged)
      .match(/Free at least/g),
  ).toHaveLength(1);
  expect((await consentOf(herald, bob.user)).entries).toHaveLength(1);
  expect((await consentOf(herald, cy.user)).entries).toEqual([]);
  expect(await cy.agree()).toBe(200);

  fillDisk();
  await waitFor(async () => expect(await healthOf(herald)).toMatchObject(FULL));
  expect(await herald.stop()).toBe(0);
  expect(herald.logs()).not.toContain('without waiting');
});

test('a first start waits for room, then syncs the new database before naming it, and every change by the end', async () => {
  const fresh = await createHerald({ config: { accounts: { source: 'manual' } } });
  fillDisk();
  await fresh.start({ healthy: false });
  expect(await healthOf(fresh)).toMatchObject(FULL);
  expect(await fresh.stop()).toBe(1);

  await fresh.start({ healthy: false });
  makeRoom();
  await waitFor(async () => (await healthOf(fresh)).body.parts.database === 'ok', { timeout: 120_000 });
  expect(await fresh.stop()).toBe(0);

  const events = journal();
  const named = events.indexOf('rename postgres.new');
  const [before, after] = [events.slice(0, named), events.slice(named + 1)];
  expect(before).toEqual(
    expect.arrayContaining(['sync postgres.new/global/pg_control', 'sync postgres.new/base']),
  );
  expect(after[0]).toMatch(/^sync .*\/data$/);
  expect(after).toContain('sync postgres/pg_xact');
  // PostgreSQL rebuilds the others, or has renamed them.
  const holdsData = (path) => /\/(pg_control|\d+|[\dA-F]{4,})$/.test(path) && !path.includes('pg_subtrans');
  expect(after.filter((line) => line.startsWith('write') && holdsData(line)).length).toBeGreaterThan(100);
  expect(unsynced(events).filter(holdsData)).toEqual([]);
});

test('after all that Herald can do with a person, erasing lists every place that still names them', async () => {
  await herald.start();
  const details = { displayName: 'Zorá Quill', email: 'zq@example.org' };
  const [zora] = [await synapse.createUser('zora_q', details), await synapse.createUser('other')];
  const names = ['zora_q', ...Object.values(details)];
  const run = async (...args) => expect(await herald.cli(...args)).toMatchObject({ code: 0 });
  const send = async (request) => (await ok('POST', '/notices', { body: 'Hello', ...request })).id;

  await settled(herald);
  await run('send', '--match', 'zora_q', '--body', 'Dear Zorá Quill');
  await run('send', '--match', 'zora_q*', '--body', 'Hello');
  await run('send', '--users-file', herald.writeFile('users.txt', 'zora_q\nother\n'), '--body', 'Hello');
  await send({ match: zora.id, at: '2099-01-01T00:00:00Z' });
  await ok('POST', `/notices/${await send({ users: [zora.id] })}/edit`, { body: 'Is zq@example.org yours?' });
  const toAll = await send({
    all: true,
    body: `Ask https://matrix.to/#/${encodeURIComponent(zora.id)}`,
  });
  const content = { msgtype: 'm.text', body: `For ${zora.id}` };
  const synapseApi = `${herald.internalUrl}/_synapse/admin/v1/send_server_notice`;
  await successOf(requestJson('POST', synapseApi, { user_id: zora.id, content }, herald.apiToken));
  await run('consent', 'import', herald.writeFile('signed.csv', 'user,version\nzora_q,1.0\n'));
  await run('consent', 'withdraw', 'zora_q');
  await run('consent', 'record', 'zora_q', '--policy-version', '1.0');
  await ok('GET', '/accounts/zora_q/consent-link');
  await new Visitor(`${herald.publicUrl}/account`).signInWithPassword(zora);
  const asAdmin = await new Visitor(`${herald.internalUrl}/console`).signInWithPassword(zora);
  expect((await asAdmin.post(`/notices/${await send({ users: ['other'] })}/retract`)).status).toBe(303);
  await settled(herald);
  await successOf(synapse.admin.request('POST', `/_synapse/admin/v1/deactivate/${zora.id}`, {}));

  const plan = await herald.json('account', 'erase', 'zora_q', '--dry-run');
  const { stdout } = await herald.cli('account', 'erase', 'zora_q', '--yes');
  await herald.stop();
  const db = await openEmbedded(join(herald.dir, 'data'), silent);
  const found = await placesHolding(db, names).finally(() => db.close());

  expect(found).toEqual([
    'audit.actor',
    'consent_rules.exempt_patterns',
    'notices.created_by',
    'notices.message',
  ]);
  expect(plan.remaining.map(({ place }) => place).sort()).toEqual(found);
  for (const place of found) expect(stdout).toContain(` in ${place}`);
  expect(stdout).toContain(`1 row in notices.message (notice ${toAll}):`);
});
