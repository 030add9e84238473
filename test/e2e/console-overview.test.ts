import { afterAll, beforeAll, expect, test } from '@jest/globals';
import type { Browser, Page } from 'playwright-core';
import type { NoticeReport } from '../../src/core/notices/report-shape.ts';
import { flawsOf } from '../harness/accessibility.ts';
import {
  launchBrowser,
  linkIn,
  readInbox,
  settled,
  startStack,
  waitFor,
  type Stack,
  type TestUser,
} from '../harness/index.ts';
import { signInWithToken, Visitor } from '../harness/signin.ts';

const ADMIN = 'admin-token-of-the-overview-test';
const VIEWER = 'viewer-token-of-the-overview-test';
const NAME = '<b>100%</b> reader';

let stack: Stack;
let browser: Browser;
let page: Page;
let site: string;
let reader: TestUser;
let viewer: Visitor;

beforeAll(async () => {
  stack = await startStack({
    heraldDatabase: 'embedded',
    files: { 'rules/en/1.0.md': '# Privacy policy\n\nWe keep your messages until you delete them.\n' },
    herald: {
      user_consent: { template_dir: 'rules', version: '1.0' },
      api_tokens: [
        { name: 'ops', role: 'admin', token: ADMIN },
        { name: 'auditor', role: 'viewer', token: VIEWER },
      ],
    },
  });
  site = `${stack.herald.internalUrl}/console`;
  reader = await stack.synapse.createUser('reader', { displayName: NAME, email: 'reader@mail.example' });
  for (const name of ['second', 'third']) await stack.synapse.createUser(name);
  browser = await launchBrowser();
  await settled(stack.herald);
  page = await browser.newPage();
  await signInWithToken(page, stack.herald, ADMIN);
  viewer = new Visitor(site);
  await viewer.signInWithToken(VIEWER);
});

afterAll(async () => {
  await browser?.close();
  await stack?.stop();
});

const textAt = async (path: string): Promise<string> => (await viewer.get(path)).text();

let storySoFar = (): Promise<void> => Promise.resolve();
/** The tests are the steps of one story. Run alone or out of order, each first plays the steps before it. */
function step(name: string, play: () => Promise<void>): void {
  const earlier = storySoFar;
  let played: Promise<void> | undefined;
  storySoFar = () => (played ??= earlier().then(play));
  test(name, storySoFar);
}

step('a user accepting moves the chart with no reload', async () => {
  await page.goto(site);
  await page.evaluate('window.unreloaded = true');
  await page.getByRole('img', { name: /to 0 of 4 now/ }).waitFor();

  const phone = await browser.newPage();
  await phone.goto(linkIn((await readInbox(reader)).bodies[0]));
  await phone.locator('form button').click();
  await phone.waitForLoadState();
  await phone.close();

  await page.getByRole('img', { name: /to 1 of 4 now/ }).waitFor();
  expect(await page.locator('.chart-line').getAttribute('d')).toMatch(/^M0 100.* 75$/);
  expect(await page.locator('.acceptance dd').allTextContents()).toEqual(['25%', '1', '3']);
  expect(await page.evaluate('window.unreloaded')).toBe(true);
});

step("a broadcast's progress moves, and it leaves the overview when it is done", async () => {
  const { herald, synapse } = stack;
  // With no rooms yet, these keep the broadcast going for long enough to pause it part-way.
  const users = Array.from({ length: 10 }, (_, index) => `bot${index}`);
  for (const name of users) await synapse.createUser(name, { userType: 'bot' });
  const { body: notice } = await herald.api('POST', '/notices', { users, body: 'Maintenance tonight' });
  const path = `/notices/${notice.id}`;
  await herald.api('POST', `${path}/pause`);
  const sending = page.getByRole('region', { name: 'Going out now' });
  const shown = async () => Number(await sending.getByRole('progressbar').getAttribute('value'));
  const before = await shown();

  await herald.api('POST', `${path}/resume`);
  await waitFor(async () => (await herald.api<NoticeReport>('GET', path)).body.counts.sent > before);
  await herald.api('POST', `${path}/pause`);
  await waitFor(async () => (await shown()) > before);
  expect(await sending.innerText()).toMatch(/Maintenance tonight.*[1-9]\d? of 10 sent/s);
  expect(await flawsOf(page)).toEqual([]);

  await herald.api('POST', `${path}/resume`);
  await sending.getByText('Nothing is being sent').waitFor();
  expect(await page.evaluate('window.unreloaded')).toBe(true);
});

step(
  "the set-up checks arrive with their fixes, hold no secret, and leave the database's lock alone",
  async () => {
    await page.getByText(/Put the public listener behind an HTTPS reverse proxy/).waitFor();
    const { herald } = stack;
    const html = await textAt('/checks');
    expect(html).toContain('embedded, in');
    expect(html).not.toContain('>Problem<');
    for (const secret of [ADMIN, herald.hsToken, herald.asToken]) expect(html).not.toContain(secret);
    expect((await herald.cli('doctor')).stdout).toContain('in use by the running service');
  },
);

step("those behind are a click away, and a search leads to a person's agreements and notices", async () => {
  await page.locator('.acceptance').getByRole('link', { name: '3', exact: true }).click();
  await page.waitForURL(/behind=privacy_policy/);
  expect(await page.locator('tbody a').allTextContents()).toEqual(['admin', 'second', 'third']);
  expect(await flawsOf(page)).toEqual([]);

  await page.getByLabel('Behind on').selectOption('');
  await page.getByLabel('Name or Matrix id').fill('%');
  await page.getByRole('button', { name: 'Search' }).click();
  await page.waitForURL(/q=%25/);
  expect(await page.locator('tbody a').allTextContents()).toEqual([NAME]);
  await page.getByRole('link', { name: NAME }).click();
  const history = page.getByRole('table', { name: 'Agreements and withdrawals' });
  expect(await history.innerText()).toMatch(
    /1\.0 in English\s+SHA-256 [0-9a-f]{64}\s+Accepted.*On the consent page/s,
  );
  const document = await fetch(String(await history.getByRole('link').getAttribute('href')));
  expect(await document.text()).toContain('We keep your messages');
  expect(await page.getByRole('table', { name: 'Notices' }).innerText()).toMatch(/Request to accept.*Sent/s);
  expect(await flawsOf(page)).toEqual([]);
});

step('each group of those behind leads to its list, which can be downloaded', async () => {
  await page.goto(site);
  await page.getByRole('link', { name: '3 invited' }).click();
  await page.waitForURL(/group=invited&reason=not_joined/);
  expect(await page.locator('tbody tr').last().innerText()).toMatch(
    /third.*Invited: the user has not joined/s,
  );
  const link = await page.getByRole('link', { name: 'Download this list' }).getAttribute('href');
  const lines = (await textAt(String(link).replace('/console', ''))).trim().split('\r\n');
  expect(lines).toHaveLength(4);
  expect(lines[3]).toMatch(/^'@third:test.local,third,active,.*,invited,not_joined,the user has not joined/);
  expect(await textAt('/people?group=unreachable')).toContain('Nobody matches');
  expect((await stack.herald.cli('policy', 'status', 'privacy_policy')).stdout).toMatch(/^ +not_joined +3 /m);
});

step("a person's page shows a withdrawal, and neither their address nor their link", async () => {
  const { herald } = stack;
  const link = linkIn((await readInbox(reader)).bodies[0]);
  await herald.api('POST', '/notices', { users: [reader.id], body: link });
  await herald.api('POST', '/accounts/reader/withdrawals', {});
  const html = await textAt(`/people/${encodeURIComponent(reader.id)}`);
  expect(html).toMatch(/Has yet to accept.*Withdrew.*Accepted/s);
  expect(html).not.toMatch(/reader@mail|h=[0-9a-f]{64}|Send a notice/);
  expect((await viewer.get('/people/nobody')).status).toBe(404);
  expect((await viewer.get('/people?behind=nothing')).status).toBe(404);
});

step("an export is the admin API's, and a refused one keeps what was typed", async () => {
  const download = await viewer.get('/export/download?format=csv&policy=&user=reader&since=2020-01-01');
  expect(download.headers.get('content-disposition')).toMatch(
    /^attachment; filename="consent-reader-.*\.csv"/,
  );
  const fromApi = await fetch(`${stack.herald.internalUrl}/_herald/admin/v1/consent/export?user=reader`, {
    headers: { authorization: `Bearer ${ADMIN}` },
  });
  const csv = await download.text();
  expect(csv).toMatch(/,accept,.*,withdraw,/s);
  expect(csv).toBe(await fromApi.text());

  await page.goto(`${site}/export`);
  await page.getByLabel('Person').fill('nobody');
  await page.getByRole('button', { name: 'Download' }).click();
  expect(await page.getByRole('alert').innerText()).toContain('Herald holds nothing about @nobody');
  expect(await page.getByLabel('Person').inputValue()).toBe('nobody');
  expect(await flawsOf(page)).toEqual([]);
});

step('a viewer is refused the audit log, where an admin sees that and their export', async () => {
  expect((await viewer.get('/audit')).status).toBe(403);
  await page.goto(`${site}/audit?actor=auditor`);
  const [refusal, exported] = await page.locator('tbody tr').allInnerTexts();
  expect(refusal).toMatch(/Read the audit log.*GET \/console\/audit.*Refused/s);
  expect(exported).toMatch(/Export agreements.*GET \/consent\/export.*About @reader.*Done.*Viewer, console/s);
  expect(await flawsOf(page)).toEqual([]);
  await page.goto(`${site}/audit?user=reader&actor=auditor`);
  expect(await page.locator('tbody tr').count()).toBe(1);
});

step('the background tasks are listed with their last success', async () => {
  await page.goto(site);
  const panel = page.getByRole('region', { name: 'Background tasks' });
  await panel.locator('summary').click();
  expect(await panel.innerText()).toMatch(/No task is failing.*Queueing notices\s+\d+ \w+ \d{4}/s);
  expect(await flawsOf(page)).toEqual([]);
});

step('the overview says when notices cannot go out', async () => {
  await stack.synapse.kill();
  await stack.herald.api('POST', '/notices', { users: [reader.id], body: 'Is anyone there?' });
  await waitFor(async () => expect(await textAt('')).toContain('Notices are not going out'));
});
