import { afterAll, beforeAll, beforeEach, expect, test } from '@jest/globals';
import { DomUtils, parseDocument } from 'htmlparser2';
import iconv from 'iconv-lite';
import { flawsOf } from '../harness/accessibility.ts';
import { launchBrowser, linkIn, readInbox, settled, startStack } from '../harness/index.ts';
import { signInWithPassword, Visitor } from '../harness/signin.ts';

const VIEWER = 'viewer-token-for-tests-0123456789';
const ENGLISH = '\n# Terms\n\nLogs are kept for 30 days.  \nBe kind, {{ 6 * 7 }} &amp; </textarea>.\n';
const FRENCH = iconv.encode('<h1>Conditions</h1>\r\n<p>L’été coûte 5 €.</p>\r\n', 'cp1252');
const TEMPLATE = `<h1>Privacy</h1>{% if public_version %}<p>We keep {{ 6 * 7 }} things.</p>{% else %}
  <form method="post" action="consent"><input name="u" value="{{ user }}"><button>Agree</button></form>{% endif %}`;
let stack, herald, site, browser, scripted, page, owner, alice, visitor;

const press = async (name) => {
  await Promise.all([
    page.waitForEvent('load'),
    page.getByRole('button', { name, exact: true }).last().click(),
  ]);
};
const enterIn = (label) =>
  Promise.all([page.waitForEvent('load'), page.getByLabel(label, { exact: true }).press('Enter')]);
const shown = () => page.locator('main').innerText();
const upload = (language, name, buffer) =>
  page.setInputFiles(`#file_${language}`, { name, mimeType: 'application/octet-stream', buffer });
const versionsOf = async (id) =>
  (await herald.api('GET', '/policies')).body.items.find(({ policy_id }) => policy_id === id)?.versions ?? [];

/** A page's error, and its fields as a browser would post them. */
async function read(answer) {
  const response = await answer;
  const tree = parseDocument(await response.text());
  const fields = {};
  for (const element of DomUtils.findAll(({ attribs }) => 'name' in attribs, tree)) {
    const { name, value, type } = element.attribs;
    if (element.name === 'textarea')
      fields[name] = DomUtils.textContent(parseDocument(DomUtils.textContent(element))).slice(1);
    else if (element.name === 'select')
      fields[name] = (
        DomUtils.findOne((each) => 'selected' in each.attribs, element.children) ??
        DomUtils.findOne(() => true, element.children)
      ).attribs.value;
    else if (element.name === 'input' && !['checkbox', 'file'].includes(type) && name !== 'csrf')
      fields[name] = value;
  }
  const alert = DomUtils.findOne(({ attribs }) => attribs.role === 'alert', tree.children);
  return { status: response.status, fields, error: alert ? DomUtils.textContent(alert) : undefined };
}
const rules = (more) => ({
  policy: 'rules',
  version: '1',
  language: 'en',
  format_en: 'markdown',
  source_en: 'Mine',
  ...more,
});
const review = (fields) => read(visitor.post('/publish', fields));
const confirm = ({ fields }) => visitor.post('/publish/confirm', fields);

beforeAll(async () => {
  stack = await startStack({ startHerald: false, files: { 'policies/en/2.0.html': TEMPLATE } });
  ({ herald } = stack);
  [owner, alice] = [await stack.synapse.createUser('owner'), await stack.synapse.createUser('alice')];
  herald.configure({
    api_tokens: [...herald.config.api_tokens, { name: 'audit', role: 'viewer', token: VIEWER }],
    console: { roles: { policy_owner: [owner.id] } },
    user_consent: {
      version: '2.0',
      server_notice_content_by_language: { fr: { body: 'Acceptez {{ policies }} : %(consent_uri)s' } },
      exempt_users: [stack.synapse.admin.id, owner.id],
    },
  });
  [browser] = await Promise.all([launchBrowser(), herald.start()]);
  site = `${herald.internalUrl}/console`;
  scripted = await browser.newPage({ timezoneId: 'Asia/Tokyo' });
  await signInWithPassword(scripted, site, owner);
  visitor = new Visitor(site);
  await visitor.signInWithToken(herald.apiToken);
  await readInbox(alice, 1);
});
beforeEach(() => void (page = scripted));
afterAll(async () => {
  await browser?.close();
  await stack?.stop();
});

let publishingTerms;
/** Done once, by whichever test needs the policy `terms` first. */
const termsPublished = () => (publishingTerms ??= publishTerms().finally(() => (page = scripted)));
const publishByApi = (id) =>
  herald.api('POST', `/policies/${id}/versions`, {
    version: '1',
    documents: [{ format: 'markdown', source: 'First' }],
  });

test(
  'an owner with no JavaScript writes one language and uploads another, and a user is asked',
  termsPublished,
);

async function publishTerms() {
  page = await browser.newPage({
    javaScriptEnabled: false,
    storageState: await page.context().storageState(),
  });
  await page.goto(`${site}/publish`);
  await page.getByLabel('Short name').fill('terms');
  await page.fill('#source_en', ENGLISH);
  await page.getByLabel('Another language').fill('French');
  await enterIn('Another language');
  await upload('fr', 'conditions.docx', Buffer.from('PK\x03\x04'));
  await press('Review');
  expect(await page.getByRole('alert').innerText()).toMatch(
    /French: conditions.docx is not .* "Web Page, Filtered"/,
  );

  await upload('fr', 'conditions.htm', FRENCH);
  await enterIn('Version');
  expect(await shown()).toContain('1 person will be asked');
  expect(await page.locator('#in-fr .card').innerText()).toContain('L’été coûte 5 €.');
  expect(await page.locator('#in-fr .message').innerText()).toContain('Conditions (1.0)');
  expect(await versionsOf('terms')).toEqual([]);

  await press('Back to editing');
  await press('Remove French');
  await press('Put French back');
  expect(await page.inputValue('#source_en')).toBe(ENGLISH);
  await press('Review');
  const reviewedHash = await page.locator('.policy-outcome code').innerText();
  await settled(herald);
  const earlier = (await readInbox(alice)).bodies.length;
  await press('Publish now');
  expect(await shown()).toContain('The new version is published.');
  expect(await versionsOf('terms')).toMatchObject([{ sha256: reviewedHash, published_by: owner.id }]);

  const notice = (await readInbox(alice, earlier + 1)).bodies[earlier];
  expect(notice).toContain('Terms (1.0)');
  expect(await (await fetch(linkIn(notice))).text()).toContain('Be kind, {{ 6 * 7 }}');
  expect(
    (await herald.api('GET', '/audit')).body.items.filter(({ details }) => details.policy === 'terms'),
  ).toMatchObject([
    {
      actor: owner.id,
      via: 'console',
      action: 'POST /policies/{policy}/versions',
      details: { version: '1.0' },
    },
  ]);
}

test('the command finds the same files already published', async () => {
  await termsPublished();
  herald.writeFile('terms/en.md', ENGLISH);
  herald.writeFile('terms/fr.htm', FRENCH);
  expect(await herald.json('policy', 'publish', 'terms', '1.0', 'terms')).toMatchObject({
    outcome: 'unchanged',
  });
});

test('a second version shows its difference and a lost language, and is scheduled and cancelled', async () => {
  await termsPublished();
  await settled(herald);
  const { bodies } = await readInbox(alice);
  await page.goto(`${site}/publish?policy=terms`);
  expect(await page.inputValue('#version')).toBe('2.0');
  expect(await page.inputValue('#source_en')).toBe(ENGLISH);
  await page.fill('#source_en', ENGLISH.replace('30', '90'));
  await page.fill('#summary_en', 'Longer **logs**.');
  await page.getByLabel('Publish at').fill('2099-01-31T09:00');
  await page.getByLabel('Accept by').fill('2099-02-28');
  await press('Remove French');
  expect(await flawsOf(page)).toEqual([]);
  await press('Review');
  const changes = await page.locator('.passage :is(del, ins)').allTextContents();
  expect(changes).toEqual(['30 ', '90 ']);
  expect(await shown()).toMatch(
    /also in French[^]*Left out\s+French[^]*Longer logs[^]*1 person will be asked/,
  );
  expect(await flawsOf(page)).toEqual([]);
  await press('Schedule');
  expect((await versionsOf('terms'))[1]).toMatchObject({
    state: 'scheduled',
    scheduled_for: '2099-01-31T00:00:00.000Z',
    deadline: '2099-02-28T14:59:59.000Z',
  });
  expect(await flawsOf(page)).toEqual([]);
  expect(await (await visitor.get('/policies/terms/versions/2.0/documents/en')).text()).toContain('90 days');
  await page.goto(`${site}/policies`);
  expect(await page.getByRole('row', { name: /^Terms/ }).innerText()).toMatch(/1\.0[^]*French[^]*2\.0/);
  expect(await flawsOf(page)).toEqual([]);

  await page.goto(`${site}/policies/terms`);
  await page.getByRole('link', { name: 'Cancel this version' }).click();
  await page.waitForURL(/cancel$/);
  expect(await flawsOf(page)).toEqual([]);
  expect(await versionsOf('terms')).toHaveLength(2);
  await press('Cancel the version');
  expect(await versionsOf('terms')).toHaveLength(1);
  expect((await visitor.post('/policies/terms/versions/2.0/cancel', {})).status).toBe(303);
  await settled(herald);
  expect((await readInbox(alice)).bodies).toEqual(bodies);
});

test('hostile HTML stays inert in the form, the review and the full page', async () => {
  await termsPublished();
  const hostile = `</textarea><h1>Hi</h1></div></article><script>document.title = 'ran'</script>
    <img src=x onerror="document.title = 'ran'"><a id="reviewed" href="javascript:alert(1)">Click</a>
    <form id="reviewed"><input form="reviewed" name="reviewed" value="x"></form><style>* { display: none }</style>`;
  const active = 'main :is(script, style, [onerror], [href^=javascript], [value=x])';
  await page.goto(`${site}/publish?policy=terms`);
  await page.fill('#name', '"><script>1</script>');
  await page.fill('#summary_en', hostile);
  await upload('en', 'en.html', Buffer.from(hostile));
  await press('Review');
  expect(await shown()).toContain('The English document: <script> is removed');
  expect([await page.locator(active).count(), await page.locator('#reviewed').count()]).toEqual([0, 1]);
  const [tab] = await Promise.all([
    page.context().waitForEvent('page'),
    page.getByRole('button', { name: 'Open the page' }).first().click(),
  ]);
  expect(await tab.locator('article').innerText()).toContain('Click');
  expect(await tab.locator(active).count()).toBe(0);
  await press('Back to editing');
  expect([await page.inputValue('#source_en'), await page.locator(active).count()]).toEqual([hostile, 0]);
});

test('a version that was a template comes back as its words', async () => {
  const { fields } = await read(visitor.get('/publish?policy=privacy_policy'));
  expect(fields).toMatchObject({ version: '3.0', format_en: 'html' });
  expect(fields.source_en).toBe('<h1>Privacy</h1><p>We keep 42 things.</p>\n');
  expect((await review({ ...fields, format_en: 'template' })).status).toBe(400);
});

test('a relative time stays as reviewed, and confirming twice publishes once', async () => {
  const reviewed = await review(rules({ deadline: 'in 2h' }));
  const latest = Date.now() + 2 * 3600_000;
  const answers = await Promise.all([confirm(reviewed), confirm(reviewed)]);
  const outcomes = answers.map(({ headers }) => headers.get('location').split('=')[1]);
  expect(outcomes.sort()).toEqual(['published', 'unchanged']);
  const [version, ...others] = await versionsOf('rules');
  expect(others).toEqual([]);
  expect(Date.parse(version.deadline)).toBeLessThanOrEqual(latest);
});

test('a version that someone else published meanwhile is named, and the text is kept', async () => {
  await publishByApi('shared');
  const { fields } = await read(visitor.get('/publish?policy=shared'));
  const same = await review({ ...fields, source_en: 'Second' });
  const higher = await review({ ...fields, source_en: 'Second', version: '3' });
  await herald.api('POST', '/policies/shared/versions', {
    version: '2',
    documents: [{ format: 'markdown', source: 'Theirs' }],
  });
  expect((await read(confirm(same))).error).toContain('The number 2 is taken');
  const refused = await read(confirm(higher));
  expect(refused).toMatchObject({ status: 409, fields: { source_en: 'Second', version: '3' } });
  expect(refused.error).toMatch(/Version 2 was published by \S+ while you were working/);
  expect(await versionsOf('shared')).toHaveLength(2);
  expect((await confirm(await review(refused.fields))).status).toBe(303);
});

test('a refused form names the fault and keeps the text', async () => {
  await publishByApi('house');
  const { fields } = await read(visitor.get('/publish?policy=house'));
  for (const [more, problem] of [
    [{ seen: '' }, 'already a policy with the short name house'],
    [{ seen: '', policy: 'house rules' }, 'The short name must be'],
    [{ version: '0.5' }, 'tick "Publish out of order"'],
    [{ summary_en: 'x'.repeat(10_001) }, 'The English summary of changes is over 10,000 characters'],
    [{ source_en: 'x'.repeat(2 ** 21 + 1) }, 'The English text is over 2 MiB'],
    [{ at: '2001-01-01T09:00' }, 'has passed'],
    [{ at: 'in 1h', zone: 'Mars' }, 'not a time zone'],
    [{ adding: 'Elvish' }, 'no language called "Elvish"'],
  ]) {
    const refused = await review({ ...fields, source_en: 'Kept', ...more });
    expect(refused.error).toContain(problem);
    expect(refused.fields).toMatchObject({ source_en: 'Kept', ...more });
  }
});

test('the review names the code page of an uploaded file, and quotes its struck-out words', async () => {
  const html = '<style>.c2{text-decoration:line-through}</style><p>Opłata: <span class=c2>90</span> 30 zł';
  const form = new FormData();
  const fields = { policy: 'fees', version: '1', language: 'pl', format_pl: 'markdown', source_pl: '' };
  for (const [name, value] of Object.entries(fields)) form.set(name, value);
  form.set('file_pl', new Blob([iconv.encode(html, 'windows-1250')]), 'fees.html');
  const text = DomUtils.textContent(parseDocument(await (await visitor.post('/publish', form)).text()));
  expect(text).toContain('Opłata: 90 30 zł');
  expect(text).toContain('fees.html is not in UTF-8, and was read as Windows-1250');
  expect(text).toContain('The Polish document: "90" is struck out');
});

test('a viewer reads the policies, and is refused every form', async () => {
  const { fields } = await review(rules({ policy: 'other', at: 'in 1h' }));
  await confirm({ fields });
  const before = (await herald.api('GET', '/policies')).body;
  const viewer = new Visitor(site);
  await viewer.signInWithToken(VIEWER);
  const html = await (await viewer.get('/policies/other')).text();
  expect(html).toContain('Scheduled');
  expect(html).not.toMatch(/\/publish|\/cancel/);
  const version = '/policies/other/versions/1';
  const posted = { ...rules({ policy: 'third' }), ...fields, sha256: (await versionsOf('other'))[0].sha256 };
  for (const path of ['/publish', '/publish/edit', '/publish/page', '/publish/confirm', `${version}/cancel`])
    expect([path, (await viewer.post(path, posted)).status]).toEqual([path, 403]);
  for (const path of ['/publish', `${version}/documents/en`])
    expect((await viewer.get(path)).status).toBe(403);
  expect((await herald.api('GET', '/policies')).body).toEqual(before);
});
