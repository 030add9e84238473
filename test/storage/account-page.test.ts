import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { applyRules } from '../../src/core/consent/index.ts';
import { importConsent } from '../../src/core/ledger/index.ts';
import { createListener } from '../../src/http/listener.ts';
import { mountAccountPage } from '../../src/web/account/routes.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { Visitor } from '../harness/signin.ts';
import { id } from './consent-world.ts';
import { publish } from './page-world.ts';
import { signInWorld } from './signin-world.ts';

let db, world, parts, url, bob;
const listeners = [];
afterAll(() => Promise.all(listeners.map((listener) => listener.close())));

async function begin() {
  await db?.close();
  world = await signInWorld((db = await databases[0].open()));
  parts = { ...world, ...world.parts, serverName: 'example.org' };
  const listener = createListener(silentLog, { forceCloseConnections: true });
  mountAccountPage(listener, parts);
  listeners.push(listener);
  url = await listener.listen({ host: '127.0.0.1', port: 0 });
  world.passDays(100);
  bob = await signedIn('bob');
}

async function signedIn(name) {
  world.list(name);
  await world.poll();
  return new Visitor(`${url}/account`).signInWithPassword({ id: id(name), password: 'right' });
}

const read = async (visitor, path = '') => (await visitor.get(path)).text();
const formOf = async (visitor) => /name="document" value="([^"]+)"/.exec(await read(visitor, '/review'))[1];
const publishRules = (options) => publish(db, 'rules', '1', { en: '# Rules\n\nBe kind.' }, options);
const ledger = async () =>
  (await db.query('SELECT action, policy_id, version, language, method, actor FROM ledger ORDER BY id')).map(
    (entry) => Object.values(entry).filter(Boolean).join(' '),
  );

describe('the account page', () => {
  beforeEach(begin);

  test('with no policy, says so and has an empty record', async () => {
    expect(await read(bob)).toMatch(/@bob:.*Nothing to agree to.*Nothing has been recorded yet/s);
    expect(await (await bob.get('/record.json')).json()).toEqual([]);
    expect(await read(bob, '/record.csv')).toMatch(/^id,user_id,.*imported_by\r\n$/);
  });

  test('records once a form that is sent twice at once', async () => {
    await publishRules();
    for (const [path, fields] of [
      ['/review', { document: await formOf(bob) }],
      ['/withdraw', { policy: 'rules' }],
    ]) {
      const replies = await Promise.all([bob.post(path, fields), bob.post(path, fields)]);
      expect(replies.map(({ status }) => status)).toEqual([303, 303]);
    }
    expect(await ledger()).toEqual(['accept rules 1 en account_page', 'withdraw rules 1 account_page']);
    expect(await read(bob, '?done=accept')).not.toContain('has been recorded');
  });

  test('says what is not known of imported agreements, and its download names no admin and nobody else', async () => {
    await publishRules();
    await publish(db, 'privacy_policy', '1.0', { en: '# Privacy\n\nWe keep little.' });
    for (const visitor of [bob, await signedIn('ann')]) {
      const [document] = /rules\/1\/en\/\w+/.exec(await read(visitor, '/review'));
      await visitor.post('/review', { document });
    }
    await bob.post('/withdraw', { policy: 'rules' });
    const rows = [
      'user_id,policy_id,version,document_sha256,happened_at',
      'bob,old<b>,0.9,,2020-01-01',
      `bob,rules,1,${'0'.repeat(64)},2021-01-01`,
      'bob,privacy_policy,1.0,,',
    ];
    const file = { name: 'old.csv', bytes: Buffer.from(rows.join('\n')) };
    await importConsent(parts, file, { actor: 'ops', allow_unknown: true, allow_undated: true });
    const html = await read(bob);
    const history = html.slice(html.indexOf('id="history"'));
    expect(history).toContain('<bdi>old&lt;b&gt;</bdi>');
    expect(history.match(/was not published here/g)).toHaveLength(2);
    expect(history).toMatch(/Agreement of unknown date.*imported by an administrator/s);
    const [, path] = /account(\/agreements\/\d+)"[^>]*>Privacy/.exec(history);
    expect(await read(bob, path)).toContain('does not say in which language');

    const entries = await (await bob.get('/record.json')).json();
    expect(entries.map(({ user_id, actor, imported_by }) => [user_id, actor, imported_by])).toEqual([
      ...Array(2).fill([id('bob'), null, null]),
      ...Array(3).fill([id('bob'), 'administrator', 'administrator']),
    ]);
    const csv = await bob.get('/record.csv');
    expect(csv.headers.get('cache-control')).toBe('no-store');
    const lines = (await csv.text()).trim().split('\r\n').slice(1);
    expect(lines.map((line) => line.split(',').slice(0, 2))).toEqual(
      entries.map((entry) => [String(entry.id), `'${id('bob')}`]),
    );
  });

  test('tells an exempt account that it need not agree, and shows it no deadline', async () => {
    await applyRules(db, { exempt_users: [id('robot')], send_server_notice_to_guests: false }, true);
    await publishRules({ deadline: new Date('2098-01-31T09:00:00Z') });
    const html = await read(await signedIn('robot'));
    expect(html).toContain('Your account does not need to agree');
    expect(html).not.toContain('2098');
    expect(await read(bob)).toContain('2098');
  });
});

describe('a request that is refused', () => {
  beforeAll(async () => {
    await begin();
    await publishRules();
    await bob.post('/review', { document: await formOf(bob) });
  });

  test.each([
    ['/nowhere', undefined, 404, 'Page not found'],
    ['/agreements/99999999999999999999', undefined, 404, 'Page not found'],
    ['/review', { v: '1.0' }, 400, 'agreement was NOT recorded'],
    ['/review', { document: 'rules/9/en/0' }, 404, 'agreement was NOT recorded'],
    ['/review', { document: 'x'.repeat(70_000) }, 400, 'agreement was NOT recorded'],
    ['/withdraw', { policy: 'unknown' }, 404, 'withdrawal was NOT recorded'],
    ['/withdraw', { policy: '\0' }, 400, 'withdrawal was NOT recorded'],
    ['/withdraw', { policy: 'rules', csrf: 'of another session' }, 403, 'That was not saved'],
    ['/language', { language: 'tlh' }, 400, 'language was NOT saved'],
  ])('(%# to %s) gets a page that says what was not done', async (path, fields, status, words) => {
    const reply = await (fields ? bob.post(path, fields) : bob.get(path));
    expect([reply.status, reply.headers.get('content-type')]).toEqual([status, 'text/html; charset=utf-8']);
    expect(await reply.text()).toContain(words);
    expect(await ledger()).toHaveLength(1);
  });
});
