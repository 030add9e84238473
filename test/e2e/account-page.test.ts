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

// One story, in order, behind a proxy that strips a path prefix.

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
    user_consent: null,
  });
  await herald.start();
  page = await browser.newPage({ locale: 'en-GB' });
  page.setDefaultTimeout(15_000);
}, 180_000);

afterAll(async () => {
  await browser?.close();
  await herald?.stop();
  await synapse?.kill();
  proxy?.close().closeAllConnections();
  await postgres?.stop();
});

test('with no policy, the page says so and the record is empty', async () => {
  await signInWithPassword(page, site, ann);
  expect(await textOf('main')).toMatch(/@ann:.*Nothing to agree to.*Nothing has been recorded yet/s);
  asBob = await signedIn(bob);
  expect(await (await asBob.get('/record.json')).json()).toEqual([]);
  expect(await read(asBob, '/record.csv')).toMatch(/^id,user_id,.*imported_by\r\n$/);

  await herald.stop();
  herald.configure({
    user_consent: {
      template_dir: 'privacy',
      version: '1.0',
      server_notice_content: { msgtype: 'm.text', body: 'Please agree at %(consent_uri)s' },
      server_notice_content_by_language: {
        fr: { msgtype: 'm.text', body: 'Veuillez accepter %(consent_uri)s' },
      },
      relay_to_synapse: true,
      thank_you: { enabled: true },
      exempt_users: ['robot'],
    },
  });
  await herald.start();
});

test('a consent link does not open the page, and the page does not hold one', async () => {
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
});

test('agreeing lifts the block, reaches Synapse and account data, and is thanked', async () => {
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
});

test('what was shown is recorded, in its language, though a newer version came meanwhile', async () => {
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
});

test('withdrawing needs confirming, is the user’s own act, and brings the block back', async () => {
  await page.goto(site);
  await press(/^Withdraw\s*: Privacy/, 'link');
  expect(await textOf('main')).toMatch(/asked to agree again.*may be blocked from sending/s);
  expect(await flawsOf(page)).toEqual([]);
  expect(await ledgerOf(ann)).toHaveLength(2);

  await press('Withdraw my agreement');
  expect(await textOf('main')).toMatch(/Your withdrawal has been recorded.*Withdrawn on/s);
  expect((await ledgerOf(ann)).slice(2)).toEqual(['withdraw privacy_policy 1.0 account_page']);
  expect(await isBlocked(ann)).toBe(true);
});

test('a picked language outlasts an agreement in another, until it is set back to automatic', async () => {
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
});

test('with the database down, the page says that nothing was recorded', async () => {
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
});

test('a form that is sent twice at once records once', async () => {
  const document = (await formOf(asBob)).find((field) => field.startsWith('rules/'));
  for (const [path, fields] of [
    ['/review', { document }],
    ['/withdraw', { policy: 'rules' }],
  ]) {
    const answers = await Promise.all([asBob.post(path, fields), asBob.post(path, fields)]);
    expect(answers.map(({ status }) => status)).toEqual([303, 303]);
  }
  expect(await ledgerOf(bob)).toEqual(['accept rules 3 en account_page', 'withdraw rules 3 account_page']);
  expect(await read(asBob, '?done=accept')).not.toContain('has been recorded');
});

test('imported agreements say what is not known, and the download names no admin and nobody else', async () => {
  const rows = [
    'user_id,policy_id,version,document_sha256,happened_at',
    'bob,old<b>,0.9,,2020-01-01',
    `bob,rules,1,${'0'.repeat(64)},2021-01-01`,
    'bob,privacy_policy,1.0,,',
  ];
  herald.writeFile('old.csv', rows.join('\n'));
  await herald.json('consent', 'import', 'old.csv', '--allow-unknown', '--allow-undated');
  const html = await read(asBob);
  const history = html.slice(html.indexOf('id="history"'));
  expect(history).toContain('<bdi>old&lt;b&gt;</bdi>');
  expect(history.match(/was not published here/g)).toHaveLength(2);
  expect(history).toMatch(/Agreement of unknown date.*imported by an administrator/s);
  const [, path] = /account(\/agreements\/\d+)"[^>]*>Privacy/.exec(history);
  expect(await read(asBob, path)).toContain('does not say in which language');

  const entries = await (await asBob.get('/record.json')).json();
  expect(entries.map(({ user_id, actor, imported_by }) => [user_id, actor, imported_by])).toEqual([
    ...Array(2).fill([bob.id, null, null]),
    ...Array(3).fill([bob.id, 'administrator', 'administrator']),
  ]);
  const csv = await asBob.get('/record.csv');
  expect(csv.headers.get('cache-control')).toBe('no-store');
  const lines = (await csv.text()).trim().split('\r\n').slice(1);
  expect(lines.map((line) => line.split(',').slice(0, 2))).toEqual(
    entries.map(({ id }) => [String(id), `'${bob.id}`]),
  );
});

test.each([
  ['/nowhere', undefined, 404, 'Page not found'],
  ['/agreements/99999999999999999999', undefined, 404, 'Page not found'],
  ['/review', { v: '1.0' }, 400, 'agreement was NOT recorded'],
  ['/review', { document: 'rules/9/en/0' }, 404, 'agreement was NOT recorded'],
  ['/review', { document: 'x'.repeat(70_000) }, 400, 'agreement was NOT recorded'],
  ['/withdraw', { policy: 'unknown' }, 404, 'withdrawal was NOT recorded'],
  ['/withdraw', { policy: '\0' }, 400, 'withdrawal was NOT recorded'],
  ['/language', { language: 'tlh' }, 400, 'language was NOT saved'],
])('bad request %# to %s gets a page that says what was not done', async (path, fields, status, words) => {
  const answer = await (fields ? asBob.post(path, fields) : asBob.get(path));
  expect([answer.status, answer.headers.get('content-type')]).toEqual([status, 'text/html; charset=utf-8']);
  expect(await answer.text()).toContain(words);
  expect(await ledgerOf(bob)).toHaveLength(5);
});

test('a form from another session withdraws nothing', async () => {
  expect((await asBob.post('/withdraw', { policy: 'privacy_policy', csrf: 'stale' })).status).toBe(403);
  expect(await ledgerOf(bob)).toHaveLength(5);
});

test('an exempt account is told that it need not agree, and sees no deadline', async () => {
  await publish('4', { deadline: '2098-01-31T09:00:00Z' });
  const html = await read(await signedIn(await synapse.createUser('robot')));
  expect(html).toContain('Your account does not need to agree');
  expect(html).not.toContain('2098');
  expect(await read(asBob)).toContain('2098');
});

test('a document whose words are in a frame is read on its own page, and then agreed to here', async () => {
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
});

test('signing out closes the page', async () => {
  await page.goto(site);
  await press('Sign out');
  await page.goto(`${site}/record.json`);
  expect(page.url()).toContain(`${site}/signin`);
});
