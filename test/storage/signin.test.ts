import { beforeEach, expect, test } from '@jest/globals';
import { eraseAccount } from '../../src/core/accounts/erase.ts';
import { listAudit } from '../../src/http/audit-log.ts';
import { advanceNotices } from '../../src/core/notices/lifecycle.ts';
import { listNotices } from '../../src/core/notices/report.ts';
import { countAttempt } from '../../src/web/signin/attempts.ts';
import { safeNext } from '../../src/web/signin/browser.ts';
import { Keys } from '../../src/http/keys.ts';
import { Links } from '../../src/web/signin/links.ts';
import { pruningTask } from '../../src/web/signin/prune.ts';
import { databases } from '../harness/databases.ts';
import { id } from './consent-world.ts';
import { configWith, signInWorld, TOKEN } from './signin-world.ts';

const MINUTE = 1 / 1440;
let db, world;

beforeEach(async () => {
  await db?.close();
  db = await databases[0].open();
  world = await signInWorld(db);
  for (const name of ['ann', 'bob', 'cat', 'dan', 'eve', 'fay']) world.list(name);
  await world.poll();
});

const password = (user, typed = 'right') => ({ type: 'm.login.password', user, password: typed });
const whoIs = async (visitor) => {
  const answer = await visitor.get();
  return answer.ok ? answer.json() : undefined;
};
async function signedIn(name, site = 'account', visitor = world.visitor(site)) {
  const answer = await visitor.trySignIn(name ? password(name) : { type: 'api_token', token: TOKEN });
  expect(answer.status).toBe(303);
  visitor.csrf = (await whoIs(visitor)).csrf;
  return visitor;
}
async function ask(name, { site = 'account', address = '192.0.2.1', known = false } = {}) {
  await new Links(world.parts, site).send({ userId: id(name), address, known, next: '', language: 'en' });
}
const secretIn = (link) => /secret=(\w+)/.exec(link)[1];

test('a session is good at its own site only, and is stored hashed', async () => {
  const ann = await signedIn('ann');
  const session = ann.cookies.get('herald_account_session');
  const elsewhere = world.visitor('console');
  elsewhere.cookies.set('herald_console_session', session);
  expect(await whoIs(elsewhere)).toBeUndefined();
  expect(JSON.stringify(await db.query('SELECT * FROM sessions'))).not.toContain(session);
  expect((await world.visitor().trySignIn({ type: 'api_token', token: TOKEN })).status).toBe(400);
});

test('the console follows the roles and tokens that the config has now, and audits who came and went', async () => {
  expect(await (await world.visitor('console').trySignIn(password('bob'))).text()).toContain('has no role');
  const [ann, ci] = [await signedIn('ann', 'console'), await signedIn(undefined, 'console')];
  const { config } = world.parts;
  config.console.roles = { admin: [], policy_owner: [id('ann')], viewer: ['ann'] };
  config.api_tokens[0].token = `${TOKEN}-changed`;
  expect([(await whoIs(ann)).role, await whoIs(ci)]).toEqual(['policy_owner', undefined]);
  const cookies = [...ann.cookies];
  await ann.post('/signout');
  for (const cookie of cookies) ann.cookies.set(...cookie);
  expect(await whoIs(ann)).toBeUndefined();
  expect((await listAudit(db, { limit: 9 })).items.map(({ actor, action }) => `${actor} ${action}`)).toEqual([
    `${id('ann')} POST /signout`,
    'ci POST /signin',
    `${id('ann')} POST /signin`,
  ]);
});

test('a form needs its own token and origin, and can be sent again after signing in afresh', async () => {
  const [ann, other] = [await signedIn('ann'), await signedIn('ann')];
  const { csrf } = ann;
  expect((await ann.post('', { csrf: other.csrf })).status).toBe(403);
  expect((await ann.post('/signout', { csrf: '' })).status).toBe(403);
  for (const [name, value] of [
    ['sec-fetch-site', 'same-site'],
    ['origin', 'https://other.example'],
  ]) {
    ann.headers[name] = value;
    expect((await ann.post('')).status).toBe(403);
    delete ann.headers[name];
  }
  expect((await world.visitor().post('/signin', password('ann'))).status).toBe(403);
  world.passDays(1);
  const late = await ann.post('', { csrf });
  expect([late.status, await late.text()]).toEqual([401, expect.stringContaining('To keep what you typed')]);
  await signedIn('ann', 'account', ann);
  expect((await ann.post('', { csrf })).status).toBe(200);
});

test('signing in leads back to the page that was asked for, and never off the site', async () => {
  const ann = world.visitor();
  const next = new URL((await ann.get('/deep?a=1')).headers.get('location'), ann.siteUrl).searchParams.get(
    'next',
  );
  expect((await ann.trySignIn({ ...password('ann'), next })).headers.get('location')).toBe(
    '/account/deep?a=1',
  );
  const site = { name: 'account', url: 'https://h.example/p/account', path: '/p/account' };
  for (const bad of [
    ...['//x.example/p/account', '/\\x.example', '/\t/x.example', 'https://x.example', 'javascript:1'],
    ...['/p/account/../x', '/p/account/%2e%2e/x', '/p/accounts', '/p/account/signin'],
  ])
    expect(safeNext(site, bad)).toBe('/p/account');
});

test('over HTTPS, cookies are Secure and prefixed', async () => {
  const secure = await signInWorld(db, { settings: { public_baseurl: 'https://example.org/p/' } });
  secure.list('ann');
  const ann = secure.visitor();
  expect((await ann.get('/signin')).headers.get('set-cookie')).toMatch(/^__Host-.*Path=\/;.*Secure/);
  expect((await ann.trySignIn(password('ann'))).headers.getSetCookie()[0]).toMatch(
    /^__Secure-herald_account_session=.*Path=\/p\/account; HttpOnly; Secure; SameSite=Lax/,
  );
});

test('deactivation ends a session for good, before any sweep, and the account can then be erased', async () => {
  const cat = await signedIn('cat');
  world.list('cat', { deactivated: true });
  world.passDays(MINUTE);
  expect(await whoIs(cat)).toBeUndefined();
  expect((await world.visitor().trySignIn(password('cat'))).status).toBe(403);
  world.list('cat');
  await world.poll();
  expect(await whoIs(cat)).toBeUndefined();
  await signedIn('cat');
  const parts = { ...world.parts, source: { name: 'manual', lists: false }, serverName: 'example.org' };
  expect((await eraseAccount(parts, 'cat', { actor: 'test' })).removed).toMatchObject({ sessions: 1 });
});

test('guessing is limited alike for a real and an unknown name, and does not lock its owner out', async () => {
  const guess = async (name) => {
    const stranger = world.visitor();
    await stranger.get('/signin');
    const answers = await Promise.all(
      Array.from({ length: 10 }, () => stranger.post('/signin', password(name, 'no'))),
    );
    const pages = await Promise.all(answers.map(async (each) => `${each.status} ${await each.text()}`));
    return pages.map((page) => page.replaceAll(stranger.csrf, '').replaceAll(`value="${name}"`, '')).sort();
  };
  const [real, unknown] = await Promise.all([guess('dan'), guess('zed')]);
  expect(real).toEqual(unknown);
  expect(real.map((page) => page.slice(0, 3))).toEqual([...Array(8).fill('403'), '429', '429']);
  const dan = await signedIn('dan');

  const keys = new Keys(world.parts.config);
  const tryAs = (name, address) =>
    countAttempt(db, keys, { type: 'm.login.password', name, address }, world.now());
  for (let host = 0; host < 40; host++) await tryAs(id('dan'), `198.51.100.${host}`);
  expect((await world.visitor().trySignIn(password('dan'))).status).toBe(429);
  await signedIn('dan', 'account', dan);
  for (let host = 0; host < 60; host++) await tryAs(`name${host}`, `2001:db8::${host}`);
  expect(await tryAs('another', '2001:db8::ffff')).toBeGreaterThan(800);
  world.passDays(15 * MINUTE);
  await signedIn('dan');
});

test('a link survives being opened, works once at its own site, and is stored nowhere', async () => {
  const [eve, stranger] = [world.visitor(), world.visitor()];
  const pages = await Promise.all([
    eve.trySignIn({ type: 'notice_link', user: 'Eve' }),
    stranger.trySignIn({ type: 'notice_link', user: 'zed' }),
  ]);
  expect(await pages[0].text()).toBe(await pages[1].text());
  const [link, ...more] = await world.links();
  expect(more).toEqual([]);
  const secret = secretIn(link);
  for (const table of ['signin_links', 'notices', 'deliveries'])
    expect(JSON.stringify(await db.query(`SELECT * FROM ${table}`))).not.toContain(secret);
  expect((await listNotices(db, { limit: 9 })).items).toEqual([]);
  expect((await listNotices(db, { limit: 9, kind: 'signin' })).items[0].summary).toBe('a sign-in link');

  expect((await world.visitor('console').get(link)).status).toBe(410);
  expect((await world.visitor().post('/signin/link', { secret })).status).toBe(403);
  for (const visitor of [eve, stranger]) expect(await (await visitor.get(link)).text()).toContain(id('eve'));
  const answers = await Promise.all([eve, stranger].map((each) => each.post('/signin/link', { secret })));
  expect(answers.map(({ status }) => status).sort()).toEqual([303, 410]);
  // A double click, whose first answer the browser dropped.
  const winner = answers[0].status === 303 ? eve : stranger;
  winner.cookies.delete('herald_account_session');
  await winner.post('/signin/link', { secret, csrf: winner.csrf });
  expect((await whoIs(winner)).userId).toBe(id('eve'));
  expect(await db.query('SELECT FROM sessions WHERE user_id = $1', [id('eve')])).toHaveLength(1);
  expect(world.logged.join()).not.toContain(secret);
});

test('links cannot pester, and one address cannot use up the allowance', async () => {
  async function sentAfter(times, options) {
    let sent = 0;
    for (let round = 0; round < times; round++) {
      await Promise.all([ask('fay', options), ask('fay', options)]);
      sent += (await world.links()).length;
      world.passDays(16 * MINUTE);
    }
    return sent;
  }
  expect(await sentAfter(1, { site: 'console' })).toBe(0);
  expect(await sentAfter(1)).toBe(1);
  expect(await sentAfter(4)).toBe(2);
  expect(await sentAfter(4, { address: '192.0.2.2' })).toBe(3);
  expect(await sentAfter(1, { address: '192.0.2.3' })).toBe(0);
  expect(await sentAfter(1, { address: '192.0.2.3', known: true })).toBe(1);
  await signedIn('fay');
  expect(await sentAfter(1)).toBe(1);
});

test('an expired link is neither accepted nor sent, and what has expired is pruned', async () => {
  await ask('bob');
  const [link] = await world.links();
  await ask('ann');
  world.passDays(15 * MINUTE);
  expect((await world.visitor().get(link)).status).toBe(410);
  expect(await world.links()).toEqual([]);
  world.passDays(2);
  while (await advanceNotices(db, world.now()));
  await pruningTask(world.parts).run();
  for (const table of ['sessions', 'signin_links', 'signin_attempts', 'notices', 'deliveries'])
    expect([table, await db.query(`SELECT FROM ${table}`)]).toEqual([table, []]);
});

test('a role for anyone but a local user is refused at load', () => {
  const admin = ['@a:other.example', 'a@example.org', 'a:example.org', '*', 'fine', id('fine')];
  expect(() => configWith({ console: { roles: { admin } } })).toThrow(
    /4 problems:\n.*is not on example.org.*(\n.*is not a user id.*){3}$/,
  );
});
