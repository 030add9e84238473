import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { flawsOf } from '../harness/accessibility.ts';
import {
  acceptThroughPage,
  createHerald,
  freePort,
  launchBrowser,
  linkIn,
  queryPostgres,
  readInbox,
  startPostgres,
  successOf,
  waitFor,
} from '../harness/index.ts';
import { signInWithPassword, Visitor } from '../harness/signin.ts';
import { moduleSettings } from '../harness/synapse-module.ts';
import { Synapse } from '../harness/synapse.ts';

// Behind a proxy that strips a path prefix. What needs no Synapse and no browser is in storage/account-page.test.ts.

const MODULE_TOKEN = 'the-token-of-the-module-0123456789abcdef';
const FORM_SECRET = 'the-secret-that-synapse-and-herald-share';
const TEMPLATE = `<title>Privacy</title><h1>Privacy</h1><p>We keep your messages, {{ user }}.
<a href="consent?u={{ user }}&h={{ userhmac }}">Your page</a></p>`;

let postgres,
  synapse,
  synapseDatabase,
  herald,
  proxy,
  browser,
  base,
  site,
  page,
  ann,
  bob,
  asBob,
  roomId,
  link;

const ledgerOf = async (user) =>
  (await herald.api('GET', `/accounts/${user.id}/consent`)).body.entries.map(
    ({ action, policy_id, version, language, method, actor }) =>
      [action, policy_id, version, language, method, actor].filter(Boolean).join(' '),
  );
const isBlocked = async (user) =>
  (await user.request('POST', '/createRoom', {})).body.errcode === 'M_CONSENT_NOT_GIVEN';
const awaitNotice = (start) =>
  waitFor(async () => (await ann.messages(roomId)).some(({ content }) => content.body.startsWith(start)));
const textOf = (selector) => page.locator(selector).innerText();
const read = async (visitor, path = '') => (await visitor.get(path)).text();

async function press(name, role = 'button') {
  await Promise.all([page.waitForEvent('load'), page.getByRole(role, { name }).first().click()]);
}

async function signedIn(user) {
  const visitor = new Visitor(site);
  await visitor.signInWithPassword(user);
  return visitor;
}

async function formOf(visitor) {
  const fields = (await read(visitor, '/review')).matchAll(/name="document" value="([^"]+)"/g);
  return [...fields].map(([, value]) => value);
}

function publish(version, more = {}) {
  const documents = [
    { language: 'en', source: `# House rules\n\nBe kind, says ${version}.`, summary: 'Kindness is new.' },
    { language: 'ar', source: `# قواعد الاستخدام\n\nكن لطيفًا مع الآخرين في الإصدار ${version}.` },
  ].map((document) => ({ ...document, format: 'markdown' }));
  return successOf(herald.api('POST', '/policies/rules/versions', { version, documents, ...more }));
}

async function startPrefixProxy(target) {
  const server = createServer((incoming, reply) => {
    const { method, headers, url } = incoming;
    if (!url.startsWith('/herald/')) return void reply.writeHead(404).end();
    const onward = request(target, { method, headers, path: url.slice('/herald'.length), agent: false });
    onward.on('response', (answer) => answer.pipe(reply.writeHead(answer.statusCode, answer.headers)));
    incoming.pipe(onward.on('error', () => reply.destroy()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

beforeAll(async () => {
  const port = await freePort();
  const files = {
    'privacy/en/1.0.html': TEMPLATE,
    'synapse/en/1.0.html': TEMPLATE,
    'synapse/en/success.html': 'Thank you',
  };
  [postgres, herald, browser] = await Promise.all([
    startPostgres(),
    createHerald({ homeserverUrl: `http://127.0.0.1:${port}`, files }),
    launchBrowser(),
  ]);
  proxy = await startPrefixProxy(herald.publicUrl);
  base = `http://127.0.0.1:${proxy.address().port}/herald/`;
  site = `${base}account`;
  synapseDatabase = await postgres.createDatabase();
  const registrations = [herald.registrationPath, herald.tagRegistrationPath];
  synapse = new Synapse({ databaseUrl: synapseDatabase, registrations, reserveNoticesUser: true }, port);
  await synapse.start({
    ...moduleSettings(herald, MODULE_TOKEN, { cache_seconds: 0 }),
    listeners: [
      { port, bind_addresses: ['127.0.0.1'], type: 'http', resources: [{ names: ['client', 'consent'] }] },
    ],
    form_secret: FORM_SECRET,
    user_consent: { template_dir: `${herald.dir}/synapse`, version: '1.0' },
  });
  [ann, bob] = [await synapse.createUser('ann'), await synapse.createUser('bob')];
  herald.configure({
    public_baseurl: base,
    form_secret: FORM_SECRET,
    database: await postgres.createDatabase(),
    accounts: { source: 'synapse_database', database_url: synapseDatabase, poll_interval: '200ms' },
    delivery: { pace: 'full' },
    synapse_module: { token: MODULE_TOKEN },
    user_consent: {
      template_dir: 'privacy',
      version: '1.0',
      server_notice_content: {
        msgtype: 'm.text',
        body: 'Please agree at %(consent_uri)s',
        formatted_body: null,
        format: null,
      },
      server_notice_content_by_language: {
        fr: { msgtype: 'm.text', body: 'Veuillez accepter %(consent_uri)s' },
      },
      relay_to_synapse: true,
      thank_you: { enabled: true },
    },
  });
  await herald.start();
  page = await browser.newPage({ locale: 'en-GB' });
  page.setDefaultTimeout(15_000);
  await signInWithPassword(page, site, ann);
  asBob = await signedIn(bob);
}, 180_000);

afterAll(async () => {
  await browser?.close();
  await herald?.stop();
  await synapse?.kill();
  proxy?.close().closeAllConnections();
  await postgres?.stop();
});

test("a user's visits to the account page, from the first notice to signing out", async () => {
  await consentLinkDoesNotOpenIt();
  await agreeingLiftsTheBlockAndIsPassedOn();
  await whatWasShownIsRecordedDespiteANewerVersion();
  await withdrawingBringsTheBlockBack();
  await pickedLanguageOutlastsAnAgreementInAnother();
  await outageSaysThatNothingWasRecorded();
  await framedDocumentIsReadOnItsOwnPage();
  await signingOutClosesIt();
});

async function consentLinkDoesNotOpenIt() {
  const inbox = await readInbox(ann);
  [roomId, link] = [inbox.roomId, linkIn(inbox.bodies[0])];
  const { search, searchParams } = new URL(link);
  for (const path of ['', '/record.json', '/review'])
    expect((await fetch(site + path + search)).url).toContain(`${site}/signin`);
  const body = new URLSearchParams([...searchParams, ['document', (await formOf(asBob))[0]]]);
  expect((await fetch(`${site}/review`, { method: 'POST', body })).status).toBe(401);
  expect(await ledgerOf(ann)).toEqual([]);

  const answer = await page.goto(`${site}/review`);
  expect(await textOf('article')).toContain('We keep your messages, ann.');
  expect(await page.content()).not.toContain(searchParams.get('h'));
  expect(answer.headers()).toMatchObject({
    'cache-control': 'no-store',
    'content-security-policy': expect.stringContaining("default-src 'none'"),
  });
}

async function agreeingLiftsTheBlockAndIsPassedOn() {
  expect(await isBlocked(ann)).toBe(true);
  await press('I agree');
  expect(await textOf('main')).toMatch(/Your agreement has been recorded.*You are up to date/s);
  expect(await ledgerOf(ann)).toEqual(['accept privacy_policy 1.0 en account_page']);

  await awaitNotice('Thank you');
  const relayed = `SELECT FROM users WHERE name = $1 AND consent_version = '1.0'`;
  await waitFor(async () => (await queryPostgres(synapseDatabase, relayed, [ann.id])).length > 0);
  const accepted = await waitFor(
    async () =>
      (await ann.request('GET', `/user/${ann.id}/account_data/m.accepted_terms`)).body.accepted ?? false,
  );
  expect(accepted).toEqual([`${base}policies/privacy_policy/1.0/en`]);
  expect(await isBlocked(ann)).toBe(false);
}

async function whatWasShownIsRecordedDespiteANewerVersion() {
  await publish('1');
  await page.reload();
  await press('Read and agree', 'link');
  await press('العربية', 'link');
  await publish('2', { deadline: '2098-01-31T09:00:00Z' });
  await press('I agree');
  expect((await ledgerOf(ann)).slice(1)).toEqual(['accept rules 1 ar account_page']);
  expect(await textOf('#outstanding')).toMatch(/Version 2.*Please agree by 31 January 2098/s);
  expect(await flawsOf(page)).toEqual([]);

  await press('قواعد الاستخدام', 'link');
  expect(await textOf('.prose[dir=rtl][lang=ar]')).toContain('الإصدار 1');
  expect(await textOf('main')).toMatch(/Agreed on .* UTC · on this page.*The current one is 2/s);
  expect(await flawsOf(page)).toEqual([]);
  expect((await asBob.get(page.url().slice(site.length))).status).toBe(404);

  await page.goto(`${site}/review`);
  expect(await textOf('.changes')).toMatch(/since version 1.*Kindness is new/s);
  expect(await flawsOf(page)).toEqual([]);
}

async function withdrawingBringsTheBlockBack() {
  await page.goto(site);
  await press(/^Withdraw\s*: Privacy/, 'link');
  expect(await textOf('main')).toMatch(/asked to agree again.*may be blocked from sending/s);
  expect(await flawsOf(page)).toEqual([]);
  expect(await ledgerOf(ann)).toHaveLength(2);

  await press('Withdraw my agreement');
  expect(await textOf('main')).toMatch(/Your withdrawal has been recorded.*Withdrawn on/s);
  expect((await ledgerOf(ann)).slice(2)).toEqual(['withdraw privacy_policy 1.0 account_page']);
  expect(await isBlocked(ann)).toBe(true);
}

async function pickedLanguageOutlastsAnAgreementInAnother() {
  await page.getByLabel('Language').selectOption('fr');
  await press('Save');
  expect(await textOf('h1')).toBe('Vos accords');

  const recorded = await acceptThroughPage(`${link}&lang=en`);
  expect(await recorded.text()).toContain(`href="${site}"`);
  expect(await (await fetch(link)).text()).toContain(`href="${site}"`);
  await publish('3');
  await awaitNotice('Veuillez accepter');

  await page.getByLabel('Langue').selectOption('');
  await press('Enregistrer');
  expect(await textOf('h1')).toBe('Your agreements');
}

async function outageSaysThatNothingWasRecorded() {
  await page.goto(`${site}/review`);
  const before = await ledgerOf(ann);
  const name = new URL(herald.config.database).pathname.slice(1);
  const run = (text) => queryPostgres(synapseDatabase, text);
  await run(`ALTER DATABASE ${name} ALLOW_CONNECTIONS false`);
  try {
    await run(`SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '${name}'`);
    await press('I agree');
  } finally {
    await run(`ALTER DATABASE ${name} ALLOW_CONNECTIONS true`);
  }
  expect(await textOf('main')).toMatch(/Temporarily unavailable.*Your agreement was NOT recorded/s);
  expect(await flawsOf(page)).toEqual([]);
  expect(await ledgerOf(ann)).toEqual(before);
}

async function framedDocumentIsReadOnItsOwnPage() {
  await herald.stop();
  herald.writeFile('privacy/en/2.0.html', `${TEMPLATE}<iframe src="/privacy.pdf"></iframe>`);
  herald.configure({ user_consent: { version: '2.0' } });
  await herald.start();
  await page.goto(`${site}/review`);
  const address = await page.getByRole('link', { name: 'Read it in a new tab' }).getAttribute('href');
  expect(await (await fetch(new URL(address, site))).text()).toContain('/privacy.pdf');
  expect(await flawsOf(page)).toEqual([]);
  await press('I agree');
  expect(await ledgerOf(ann)).toContain('accept privacy_policy 2.0 en account_page');
}

async function signingOutClosesIt() {
  await page.goto(site);
  await press('Sign out');
  await page.goto(`${site}/record.json`);
  expect(page.url()).toContain(`${site}/signin`);
}
