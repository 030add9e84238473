import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, beforeEach, expect, test } from '@jest/globals';
import { flawsOf } from '../harness/accessibility.ts';
import {
  createHerald,
  freePort,
  launchBrowser,
  readInbox,
  startPostgres,
  startSynapse,
  successOf,
  waitFor,
} from '../harness/index.ts';
import { startMasStandIn } from '../harness/mas.ts';
import { startProxy } from '../harness/proxy.ts';
import { signInWithPassword, signInWithToken, Visitor } from '../harness/signin.ts';

const FILES = {
  'access-codes.mjs': readFileSync('config/providers/access-codes.mjs'),
  'listens.cjs': `module.exports = class {
    constructor(config, api) { this.onSignedOut = ({ userId }) => api.log.info(config.says + userId); } }`,
  'node_modules/esm-only/package.json': '{ "type": "module", "exports": { "import": "./main.js" } }',
  'node_modules/esm-only/main.js': 'export default class { onSignedOut() {} }',
};
const codes = [{ user: 'alice', sha256: createHash('sha256').update('a code').digest('hex') }];
const providers = [
  ...['password', 'notice_link', 'api_token', 'esm-only'].map((module) => ({ module })),
  { module: './access-codes.mjs', config: { codes } },
  { module: 'listens.cjs', config: { says: 'Goodbye, ' } },
];

let postgres, synapse, herald, replica, proxy, browser, alice, account;
let visitors = 0;
let underMas = false;

beforeAll(async () => {
  const port = await freePort();
  proxy = await startProxy(`http://127.0.0.1:${port}`);
  [postgres, herald, replica] = await Promise.all([
    startPostgres(),
    createHerald({ homeserverUrl: proxy.url, files: FILES }),
    createHerald({ files: FILES }),
  ]);
  synapse = await startSynapse({
    port,
    registrations: [herald.registrationPath, herald.tagRegistrationPath],
    config: {
      listeners: [
        {
          port,
          bind_addresses: ['127.0.0.1'],
          type: 'http',
          x_forwarded: true,
          resources: [{ names: ['client'] }],
        },
      ],
      rc_login: { address: { per_second: 0.003, burst_count: 5 } },
      url_preview_enabled: true,
      url_preview_ip_range_blacklist: ['0.0.0.0/0', '::/0'],
      url_preview_ip_range_whitelist: ['127.0.0.1'],
    },
  });
  herald.configure({
    database: await postgres.createDatabase(),
    homeserver: { request_timeout: '5s', admin_token: synapse.admin.token },
    accounts: { source: 'manual' },
    user_consent: null,
    signin: { providers },
    console: { roles: { viewer: ['alice'] } },
  });
  const { listeners, ...shared } = herald.config;
  const registrations = {
    registration: herald.registrationPath,
    tag_registration: herald.tagRegistrationPath,
  };
  replica.configure({
    ...shared,
    user_consent: null,
    homeserver: { ...shared.homeserver, ...registrations },
  });
  [browser, alice] = await Promise.all([
    launchBrowser(),
    synapse.createUser('alice', { email: 'alice@example.org' }),
    herald.start(),
    replica.start(),
  ]);
  account = `${herald.publicUrl}/account`;
});

beforeEach(async () => {
  if (!underMas) return;
  underMas = false;
  await Promise.all([herald.stop(), synapse.kill()]);
  await synapse.start({ matrix_authentication_service: null });
  herald.configure({ homeserver: { admin_token: synapse.admin.token } });
  await herald.start();
});

afterAll(async () => {
  await Promise.all([browser?.close(), herald?.stop(), replica?.stop()]);
  await Promise.all([proxy?.stop(), synapse?.kill(), postgres?.stop()]);
});

function visitor() {
  const made = new Visitor(account);
  made.headers['x-forwarded-for'] = `192.0.2.${++visitors}`;
  return made;
}
const tryPassword = (user, password) => visitor().trySignIn({ type: 'm.login.password', user, password });
const devicesOf = async (user) => (await successOf(user.request('GET', '/devices'))).devices.length;
const linkIn = ({ bodies }) => /http\S+signin\/link\S+/.exec(bodies.at(-1))[0];

test('a password signs in by name or email, leaves no device, and holds at another replica', async () => {
  const signedIn = await visitor().signInWithPassword(alice);
  expect((await tryPassword('Alice@Example.org', alice.password)).status).toBe(303);
  expect(await devicesOf(alice)).toBe(1);
  signedIn.siteUrl = `${replica.publicUrl}/account`;
  expect(await (await signedIn.get()).text()).toContain(alice.id);
  await signedIn.post('/signout');
  expect(replica.logs()).toContain(`Goodbye, ${alice.id}`);
});

test('more people sign in than Synapse allows one address, and a locked one is told why not', async () => {
  const bob = await synapse.createUser('bob');
  // What Synapse says when two of one user's logins meet, as some of these will.
  const raced = { status: 400, body: { errcode: 'M_UNKNOWN', error: 'Login raced against device deletion' } };
  proxy.add(({ method, path }) => method === 'POST' && path.endsWith('/login') && raced, { times: 1 });
  const answers = await Promise.all(Array.from({ length: 6 }, () => tryPassword('bob', bob.password)));
  expect(answers.map(({ status }) => status)).toEqual(Array(6).fill(303));
  expect(await devicesOf(bob)).toBe(1);
  await successOf(synapse.admin.request('PUT', `/_synapse/admin/v2/users/${bob.id}`, { locked: true }));
  const [right, wrong] = await Promise.all([tryPassword('bob', bob.password), tryPassword('bob', 'no')]);
  expect(await right.text()).toContain('is locked');
  expect(await wrong.text()).toContain('are not right');
});

test('a device is removed later when the logout hangs or the answer to the login is lost', async () => {
  const carol = await synapse.createUser('carol');
  proxy.add(({ path }) => path.endsWith('/logout') && 'hang', { times: 1 });
  proxy.add(({ path, body }) => path.endsWith('/login') && body.includes('Carol') && 'drop reply', {
    times: 1,
  });
  proxy.add(({ method, path }) => (method === 'DELETE' || path.endsWith('/logout')) && { status: 503 });
  const [lost, kept] = await Promise.all([
    tryPassword('Carol', carol.password),
    tryPassword('alice', alice.password),
  ]);
  expect([lost.status, kept.status]).toEqual([503, 303]);
  expect(await lost.text()).toContain('could not be checked');
  const counts = () => Promise.all([carol, alice].map(devicesOf));
  expect(await counts()).toEqual([2, 2]);
  proxy.reset();
  await waitFor(async () => (await counts()).join() === '1,1');
});

test("in a browser, a link outlasts Synapse's preview, and a form outlasts its session", async () => {
  const context = await browser.newContext();
  const page = await context.newPage();
  await page.goto(account);
  await page.getByText('Get a sign-in link').click();
  expect(await flawsOf(page)).toEqual([]);
  await page.getByLabel('Username', { exact: true }).fill('alice');
  await page.getByRole('button', { name: 'Send me a link' }).click();
  await page.getByRole('heading', { name: 'Check your chat app' }).waitFor();
  expect(await flawsOf(page)).toEqual([]);
  const inbox = await readInbox(alice);
  const link = linkIn(inbox);
  const preview = alice.request(
    'GET',
    `/_matrix/client/v1/media/preview_url?url=${encodeURIComponent(link)}`,
  );
  expect((await successOf(preview))['og:title']).toContain('Sign in');
  await page.goto(link);
  expect(await flawsOf(page)).toEqual([]);
  await page.getByRole('button', { name: 'Continue' }).click();
  await page.waitForURL(account);
  expect((await fetch(link)).status).toBe(410);
  expect(await alice.messages(inbox.roomId)).toHaveLength(1);
  expect(herald.logs() + replica.logs()).not.toContain(new URL(link).searchParams.get('secret'));

  await context.clearCookies({ name: 'herald_account_session' });
  await page.locator('form[action$="/language"]').evaluate((form) => form.submit());
  await page.getByRole('heading', { name: 'That was not saved' }).waitFor();
  expect(await flawsOf(page)).toEqual([]);
  const [tab] = await Promise.all([
    context.waitForEvent('page'),
    page.getByRole('link', { name: 'new tab' }).click(),
  ]);
  await tab.getByLabel('Username or email').fill('alice');
  await tab.getByLabel('Password', { exact: true }).fill(alice.password);
  await tab.keyboard.press('Enter');
  await tab.waitForURL(account);
  expect((await page.reload()).status()).toBe(200);

  await signInWithToken(page, herald);
  await signInWithPassword(page, `${herald.internalUrl}/console`, alice);
  expect(await page.locator('.who').innerText()).toContain(alice.id);
});

test('a provider that cannot be loaded stops Herald, and is named with its line', async () => {
  const broken = await createHerald({ files: FILES });
  for (const [entry, cause] of [
    [{ module: 'pasword' }, 'Did you mean password?'],
    [{ module: 'access-codes.mjs', config: { codes: 1 } }, 'refuses its config: codes must be a list'],
  ]) {
    broken.configure({ signin: { providers: [entry] } });
    const { code, stderr } = await broken.cli('serve');
    expect([code, stderr]).toEqual([1, expect.stringContaining(cause)]);
    expect(stderr).toMatch(/config.yaml:\d+: signin.providers\[0\]/);
  }
});

test('an access code works while the homeserver is down, and under MAS a link is offered and no password', async () => {
  underMas = true;
  await synapse.kill();
  expect((await visitor().trySignIn({ type: 'access_code', code: 'a code' })).status).toBe(303);
  const mas = await startMasStandIn(await postgres.createDatabase());
  try {
    await Promise.all([herald.stop(), synapse.start(mas.synapseSettings)]);
    // Synapse's own tokens do not work under MAS.
    herald.configure({ homeserver: { admin_token: null } });
    await herald.start();
    await mas.provision(synapse, 'dave');
    const [dave, his] = [await mas.signIn(synapse, 'dave'), visitor()];
    expect(await (await his.get('/signin')).text()).not.toContain('m.login.password');
    await his.post('/signin', { type: 'notice_link', user: 'dave' });
    const secret = new URL(linkIn(await readInbox(dave))).searchParams.get('secret');
    await his.post('/signin/link', { secret });
    expect(await (await his.get()).text()).toContain(dave.id);
  } finally {
    mas.stop();
  }
});
