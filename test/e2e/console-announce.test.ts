import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { flawsOf } from '../harness/accessibility.ts';
import {
  launchBrowser,
  queryPostgres,
  readInbox,
  roomsOf,
  settled,
  startStack,
  successOf,
  waitFor,
} from '../harness/index.ts';
import { signInWithPassword, Visitor } from '../harness/signin.ts';

const HOSTILE_NAME = '<img src=x> **b**';
const TEXT = 'Hello **%(display_name)s** <script>alert(1)</script>\n\n[Your page](%(consent_uri)s)';
const TOKENS = { admin: 'a'.repeat(32), policy_owner: 'o'.repeat(32), viewer: 'v'.repeat(32) };

let stack, herald, synapse, site, browser, page, ada, bob, eve, admin, id, earlier;

beforeAll(async () => {
  stack = await startStack({
    herald: {
      user_consent: null,
      delivery: { pace: 'full' },
      console: { roles: { admin: ['ada'] } },
      api_tokens: Object.entries(TOKENS).map(([role, token]) => ({ name: role, role, token })),
    },
  });
  ({ herald, synapse } = stack);
  site = `${herald.internalUrl}/console`;
  ada = await synapse.createUser('ada');
  bob = await synapse.createUser('staff-bob', { displayName: 'Bob' });
  eve = await synapse.createUser('staff-eve', { displayName: HOSTILE_NAME });
  await settled(herald);
  admin = await visitorAs('admin');
  browser = await launchBrowser();
  page = await browser.newPage({ timezoneId: 'Europe/Paris' });
  await signInWithPassword(page, site, ada);
});
beforeEach(async () => {
  earlier = (await herald.api('GET', '/notices?limit=1')).body.items[0]?.id ?? 0;
});
afterAll(async () => {
  await browser?.close();
  await stack?.stop();
});

async function visitorAs(role) {
  const visitor = new Visitor(site);
  await visitor.signInWithToken(TOKENS[role]);
  return visitor;
}
/** Those made since the test began. */
const notices = async (kind = 'announcement') =>
  (await herald.api('GET', `/notices?kind=${kind}`)).body.items.filter((each) => each.id > earlier);
const button = (name) => page.getByRole('button', { name });
const press = (name) => Promise.all([page.waitForEvent('load'), button(name).click()]);
const follow = (name) =>
  Promise.all([page.waitForEvent('load'), page.getByRole('link', { name, exact: true }).click()]);
const offered = () => page.locator('.notice-controls .button').allTextContents();
const newDraft = async () => /draft=(\w+)/.exec((await admin.get('/announce')).headers.get('location'))[1];
const wordsOf = async (response) =>
  (await response.text())
    .replace(/<[^>]+>/g, ' ')
    .replaceAll('&quot;', '"')
    .replace(/\s+/g, ' ');

test('an admin in a browser writes, tests, sends, pauses, edits and retracts an announcement', async () => {
  await previewWithMarkupInert();
  await sendOneTest();
  await reviewAndSendOnce();
  await pauseAndResume();
  await editTwice();
  await retract();
});

/** The admin previews a message with its markup inert, and Enter sends nothing. */
async function previewWithMarkupInert() {
  await page.goto(`${site}/notices`);
  await follow('New announcement');
  await page.getByLabel('Text', { exact: true }).fill(TEXT);
  await press('Add a language');
  await page.getByLabel('Language code').fill('ar');
  await page.getByLabel('Translation', { exact: true }).fill('مرحبا');
  await page.getByLabel('Everyone').check();
  await page.getByLabel('Pin it').check();
  await page.getByLabel('Until', { exact: true }).fill('2099-01-31T09:00');
  await Promise.all([page.waitForEvent('load'), page.getByLabel('Time zone').press('Enter')]);

  const [usual, arabic] = await page.locator('.message .prose').all();
  expect(await usual.locator('strong').textContent()).toBe('Example');
  expect(await usual.textContent()).toContain('<script>alert(1)</script>');
  expect(await usual.locator('a').getAttribute('href')).toMatch(/u=example&h=\.\.\.$/);
  expect(await arabic.textContent()).toBe('مرحبا');
  expect(await notices()).toEqual([]);
  expect(await flawsOf(page)).toEqual([]);
}

/** The admin gets one plain test, even after a reload, and keeps the draft. */
async function sendOneTest() {
  await press('Send a test to yourself');
  await page.reload();
  expect(await page.getByLabel('Text', { exact: true }).inputValue()).toBe(TEXT);
  expect((await readInbox(ada)).bodies).toEqual([expect.stringContaining('Hello **ada**')]);
  expect(await notices()).toMatchObject([
    { audience: '1 named', pin: false, until: null, created_by: ada.id },
  ]);
}

/** The admin sees the count, goes back losing nothing, and sends to everyone once. */
async function reviewAndSendOnce() {
  await press('Review and confirm');
  await press('Go back');
  expect(await page.getByLabel('Translation', { exact: true }).inputValue()).toBe('مرحبا');
  await press('Review and confirm');
  expect(await page.locator('.figures').innerText()).toMatch(/Recipients\s+4\s+Takes about\s+\d+ s/);
  expect(await flawsOf(page)).toEqual([]);
  const draft = page.url();
  await button('Send to 4 people').dblclick();
  await page.waitForURL(/notices\/\d+/);
  id = Number(/notices\/(\d+)/.exec(page.url())[1]);
  await page.getByText('4 of 4 sent').waitFor();
  expect(await flawsOf(page)).toEqual([]);

  // Where the back button ends up.
  await page.goto(draft);
  await page.getByLabel('Text', { exact: true }).fill('Other words');
  await page.getByLabel('Everyone').check();
  await press('Review and confirm');
  expect(await page.getByRole('alert').textContent()).toContain(`already gone out as notice ${id}`);
  expect(await page.getByLabel('Text', { exact: true }).inputValue()).toBe('Other words');

  expect(await notices()).toMatchObject([{ id, pin: true, until: '2099-01-31T08:00:00.000Z' }, {}]);
  expect((await readInbox(bob)).bodies).toEqual([expect.stringContaining('Hello **Bob**')]);
  const { messages } = await readInbox(eve);
  expect(messages).toHaveLength(1);
  expect(messages[0].content.formatted_body).toContain(
    '<strong>&lt;img src=x&gt; **b**</strong> &lt;script&gt;',
  );
}

/** The admin pauses it, so that a newcomer gets it only once it is resumed. */
async function pauseAndResume() {
  await page.goto(`${site}/notices/${id}`);
  expect(await offered()).toEqual(['Pause', 'Edit', 'Cancel', 'Retract']);
  await press('Pause');
  const late = await synapse.createUser('late');
  await settled(herald);
  expect(await roomsOf(late)).toEqual([]);
  await press('Resume');
  expect((await readInbox(late)).bodies).toHaveLength(1);
}

/** The admin edits it, and a form from before a newer edit cannot undo that. */
async function editTwice() {
  await follow('Edit');
  expect(await page.getByLabel('Text', { exact: true }).inputValue()).toBe(TEXT);
  await press('Remove');
  await page.getByLabel('Text', { exact: true }).fill('First fix');
  await press('Preview');
  expect(await page.locator('.message .prose').allTextContents()).toEqual(['First fix']);
  expect(await flawsOf(page)).toEqual([]);
  await press('Send the edit');
  const [original, edit] = (await readInbox(bob, 2)).messages;
  expect(edit.content).toMatchObject({
    'm.new_content': { body: 'First fix' },
    'm.relates_to': { event_id: original.event_id },
  });

  const save = (revision, text) => admin.post(`/notices/${id}/edit`, { step: 'save', revision, text });
  expect((await save('0', 'First fix')).status).toBe(303);
  expect((await save('1', 'Second fix')).status).toBe(303);
  const stale = await save('0', 'First fix');
  expect(stale.status).toBe(409);
  expect(await wordsOf(stale)).toMatch(/edited after you opened.*First fix.*What it says now.*Second fix/);
  expect(await notices('edit')).toHaveLength(2);
  await readInbox(bob, 3);
}

/** The admin is asked before retracting it, after which its words are gone. */
async function retract() {
  await follow('Retract');
  expect(await flawsOf(page)).toEqual([]);
  expect(await notices('retraction')).toEqual([]);
  await press('Retract the notice');
  expect(await offered()).toEqual([]);
  await waitFor(async () => (await readInbox(bob)).messages.every(({ content }) => !content.body));
  await follow('Notices');
  expect(await page.locator('tbody tr').first().innerText()).toContain(`Retraction of notice ${id}`);
  expect(await flawsOf(page)).toEqual([]);
  const { items } = (await herald.api('GET', `/audit?actor=${encodeURIComponent(ada.id)}`)).body;
  expect(items.slice(0, 4).map(({ action, via, details }) => [action, via, details.id])).toEqual(
    ['retract', 'edit', 'resume', 'pause'].map((act) => [`POST /notices/{id}/${act}`, 'console', id]),
  );
}

describe('the forms', () => {
  const LATER = { text: 'Later', at: '2098-01-01T09:00' };

  test('one draft confirmed from two sessions at once makes one notice', async () => {
    const fields = { ...LATER, draft: await newDraft(), audience: 'pattern', pattern: 'staff-*' };
    const other = await visitorAs('admin');
    const replies = await Promise.all(
      [admin, other, admin, other].map((each) => each.post('/announce/send', fields)),
    );
    const [made, ...rest] = await notices();
    expect(rest).toEqual([]);
    for (const reply of replies) expect(reply.headers.get('location')).toContain(`/notices/${made.id}?`);
    expect((await admin.post('/announce/send', { ...fields, text: 'Changed' })).status).toBe(409);

    const again = await admin.post('/announce', { ...fields, draft: await newDraft(), step: 'review' });
    expect(await wordsOf(again)).toContain(`Notice ${made.id} has the very same words`);
    await admin.post(`/notices/${made.id}/cancel`, {});
    const late = await admin.post(`/notices/${made.id}/resume`, {});
    expect([late.status, await wordsOf(late)]).toEqual([409, expect.stringContaining('is cancelled')]);
  });

  test('an uploaded list is kept from step to step, and its errors name the line', async () => {
    await page.goto(`${site}/announce`);
    await page.getByLabel('Text', { exact: true }).fill('Listed');
    await page.getByLabel('Send at').fill(LATER.at);
    await page.getByLabel('People listed in a file').check();
    const upload = async (text) => {
      const buffer = Buffer.from(`\uFEFF${text}`, 'utf16le');
      await page.locator('#file').setInputFiles({ name: 'staff.csv', mimeType: 'text/csv', buffer });
      await press('Review and confirm');
    };
    await upload('Team;Matrix ID\r\nA;staff-bob\r\nB;nobody\r\n');
    expect(await page.getByRole('alert').textContent()).toMatch(
      /^staff.csv, line 3: There is no account @nobody/,
    );
    await upload(`staff-bob\r\nTeam;Matrix ID\r\nB;${eve.id}\r\n`);
    expect(await page.getByRole('alert').textContent()).toMatch(
      /^staff.csv, line 1: "staff-bob" reads as a title/,
    );
    await upload(`Team;Matrix ID\r\nA;staff-bob\r\n\r\nB;${eve.id}\r\n`);
    await press('Go back');
    await press('Review and confirm');
    await press('Schedule for 2 people');
    expect(await page.locator('#deliveries tbody a').allTextContents()).toEqual([bob.id, eve.id]);
  });

  test.each([
    [{ text: ' ' }, 'The message is empty.'],
    [{ text: '%(nam)s' }, 'In the message: unknown placeholder %(nam)s.'],
    [{ text: 'x'.repeat(70_000) }, 'The message is longer than'],
    [{ language: 'fr', translation: '%(nam)s' }, 'In the translation for fr: unknown placeholder'],
    [{ language: 'French', translation: 'Salut' }, '"French" is not a language code.'],
    [{ audience: '' }, 'Choose who gets the announcement.'],
    [{ audience: 'named', users: 'ada, @x:elsewhere' }, 'is a remote user'],
    [{ audience: 'pattern', pattern: 'a\tb' }, 'Write it like staff-*.'],
    [{ audience: 'pattern', pattern: 'nobody-*' }, 'The audience is empty'],
    [{ days: 'many' }, 'Write a whole number'],
    [{ behind: 'terms' }, 'No policy terms is in force. Message'],
    [{ at: '2098-01-02T09:00', until: '2098-01-01T09:00' }, '"Until" must be later than "Send at".'],
    [{ step: 'test' }, 'Say who gets the test'],
  ])('refusal %# comes back in plain words, with what was typed', async (wrong, words) => {
    const fields = { draft: await newDraft(), step: 'review', text: 'Kept words', audience: 'all', ...wrong };
    const reply = await admin.post('/announce', fields);
    expect(reply.status).toBeGreaterThanOrEqual(400);
    const shown = await wordsOf(reply);
    expect(shown).toContain(words);
    expect(shown).toContain(`Text ${fields.text.trim()}`);
  });

  test('raw content is shown without its scripts or a personal link', async () => {
    const secret = 'ab'.repeat(32);
    const formatted_body = `<b onclick="x()">Raw</b><script>x()</script><a href="https://example.org/?h=${secret}">l</a>`;
    const content = { msgtype: 'm.text', body: 'Raw', format: 'org.matrix.custom.html', formatted_body };
    const raw = await successOf(
      herald.api('POST', '/notices', { content, all: true, at: `${LATER.at}:00Z` }),
    );
    const html = await (await admin.get(`/notices/${raw.id}`)).text();
    expect(html).toContain('<b>Raw</b><a href="https://example.org/?h=..."');
    expect(html).not.toContain(secret);
  });

  test('failed deliveries are listed a page at a time with their reason, and can be retried', async () => {
    const request = { body: 'Paged', users: [bob.id], at: `${LATER.at}:00Z` };
    const here = `/notices/${(await successOf(herald.api('POST', '/notices', request))).id}`;
    await queryPostgres(
      herald.config.database,
      `INSERT INTO deliveries (notice_id, user_id, priority, turn, state, reason_code, reason_detail)
       SELECT (SELECT max(id) FROM notices), '@u+' || n || ':test.local', 1, 1, 'failed', 'other_error', '<b>no</b>'
       FROM generate_series(10, 39) n`,
    );
    await page.goto(`${site}${here}?state=failed`);
    expect(await page.locator('.notice-reasons').innerText()).toContain('30 failed: <b>no</b>');
    await follow('Next page');
    const people = page.locator('#deliveries tbody a');
    expect(await people.count()).toBe(5);
    expect(await people.first().getAttribute('href')).toBe('/console/people/%40u%2B35%3Atest.local');
    await press('Retry failed');
    expect((await herald.api('GET', here)).body.counts).toMatchObject({ failed: 0, held: 31 });
  });

  test('a notice of a kind that the list leaves out has a page, with its rate and time left', async () => {
    const [made] = await queryPostgres(
      herald.config.database,
      `WITH n AS (INSERT INTO notices (kind, created_at) VALUES ($1, now()) RETURNING id)
       INSERT INTO deliveries (notice_id, user_id, priority, turn, state, finished_at, due_at)
       SELECT id, '@' || state || ':test.local', 1, 1, state, finished_at, now() + interval '1 day'
       FROM n, (VALUES ('sent', now()), ('waiting', NULL)) rows (state, finished_at) RETURNING notice_id`,
      ['signin'],
    );
    const shown = await wordsOf(await admin.get(`/notices/${made.notice_id}`));
    await queryPostgres(herald.config.database, 'DELETE FROM deliveries WHERE notice_id = $1', [
      made.notice_id,
    ]);
    expect(shown).toContain(`Notice ${made.notice_id} Sign-in link`);
    expect(shown).toMatch(/1 of 2 sent\. [\d.]+ a second, about \d+ s left/);
  });

  test.each(['viewer', 'policy_owner'])('a %s reads notices, and can change nothing', async (role) => {
    const visitor = await visitorAs(role);
    await successOf(
      herald.api('POST', '/notices', { body: 'Read only', users: [bob.id], at: `${LATER.at}:00Z` }),
    );
    const before = await notices();
    const here = `/notices/${before[0].id}`;
    for (const path of ['/notices', here, `${here}/progress`, `${here}/controls`, `${here}/deliveries`]) {
      const reply = await visitor.get(path);
      expect(reply.status).toBe(200);
      expect(await reply.text()).not.toMatch(/\/(announce|pause|cancel|edit|retract)"/);
    }
    expect(await (await admin.get(here)).text()).toMatch(/\/pause"/);
    const acts = (...names) => names.map((name) => `${here}/${name}`);
    for (const path of ['/announce', ...acts('edit', 'cancel', 'retract')])
      expect([path, (await visitor.get(path)).status]).toEqual([path, 403]);
    const fields = { draft: await newDraft(), text: 'No', audience: 'all', step: 'save', revision: '0' };
    for (const path of [
      '/announce',
      '/announce/send',
      ...acts('pause', 'resume', 'cancel', 'retry', 'edit', 'retract'),
    ])
      expect([path, (await visitor.post(path, fields)).status]).toEqual([path, 403]);
    expect(await notices()).toEqual(before);
  });
});
