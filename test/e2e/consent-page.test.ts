import { createHash } from 'node:crypto';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import type { Browser, Page } from 'playwright-core';
import { JINJA_POLICY } from '../fixtures/policy-folder.ts';
import { launchBrowser, queryPostgres, startStack, type Stack } from '../harness/index.ts';

const POLICY = `# Privacy policy

We keep your messages until you delete them. See https://example.org/${'long'.repeat(30)}.

| Data | Purpose | Recipients | Location | Retention |
| --- | --- | --- | --- | --- |
| Addresses | Administration | Subcontractors | Switzerland | Indefinitely |
`;
const PHONE = { width: 360, height: 740 };

let stack: Stack;
let browser: Browser;

beforeAll(async () => {
  stack = await startStack({
    files: { 'rules/en/1.0.md': POLICY },
    herald: { user_consent: { template_dir: 'rules', version: '1.0' } },
  });
  browser = await launchBrowser();
});

afterAll(async () => {
  await browser?.close();
  await stack?.stop();
});

async function linkOfNewUser(localpart: string): Promise<string> {
  await stack.synapse.createUser(localpart);
  return (await stack.herald.cli('consent', 'link', localpart)).stdout.trim();
}

async function openOnPhone(url: string): Promise<Page> {
  const page = await browser.newPage({ javaScriptEnabled: false, viewport: PHONE });
  await page.goto(url);
  return page;
}

function ledgerOf(localpart: string): Promise<object[]> {
  return queryPostgres(
    String(stack.herald.config['database']),
    'SELECT version, language, document_sha256, method FROM ledger WHERE user_id = $1 ORDER BY id',
    [`@${localpart}:${stack.synapse.serverName}`],
  );
}

test('a user agrees on a phone with JavaScript off, and their link stays out of the log', async () => {
  const link = await linkOfNewUser('ann');
  const page = await openOnPhone(link);
  expect(await page.locator('h1').innerText()).toBe('Privacy policy');
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(PHONE.width);
  // Only the stylesheet makes it this large, so the security policy let the stylesheet through.
  const button = page.getByRole('button', { name: 'I agree' });
  expect((await button.boundingBox())?.height).toBeGreaterThanOrEqual(44);
  expect(await ledgerOf('ann')).toEqual([]);

  await button.click();
  await page.getByRole('heading', { name: 'Thank you' }).waitFor();
  const document_sha256 = createHash('sha256').update(POLICY).digest('hex');
  expect(await ledgerOf('ann')).toEqual([
    { version: '1.0', language: 'en', document_sha256, method: 'consent_page' },
  ]);
  expect(stack.herald.logs()).not.toContain(new URL(link).searchParams.get('h'));
});

test("a form left open across a new version records the old one, then leads to the admin's template", async () => {
  const page = await openOnPhone(await linkOfNewUser('cat'));
  await stack.herald.stop();
  stack.herald.writeFile('rules/en/2.0.html', JINJA_POLICY);
  stack.herald.writeFile('rules/en/success.html', '<h1>Signed and sealed</h1>');
  stack.herald.configure({ user_consent: { version: '2.0' } });
  await stack.herald.start();

  await page.getByRole('button', { name: 'I agree' }).click();
  await page.getByRole('link', { name: 'Read the current version' }).click();
  await page.getByRole('heading', { name: 'House rules 2.0' }).waitFor();
  expect(await page.evaluate('getComputedStyle(document.querySelector("h1")).color')).toBe('rgb(0, 128, 0)');
  await page.getByRole('button', { name: 'Sign' }).click();
  await page.getByRole('heading', { name: 'Signed and sealed' }).waitFor();
  expect(await ledgerOf('cat')).toMatchObject([{ version: '1.0' }, { version: '2.0' }]);
});

// Last, as Synapse shares the database server and is slow to recover.
test('a user who agrees while the database is down is told so, and can try again', async () => {
  const page = await openOnPhone(await linkOfNewUser('ben'));
  await stack.postgres?.restart(async () => {
    await page.getByRole('button').click();
    await page.getByText('Your agreement was NOT recorded').waitFor();
  });
  expect(await ledgerOf('ben')).toEqual([]);
  const answer = page.waitForResponse((response) => response.request().method() === 'POST');
  await page.getByRole('button', { name: 'Try again' }).click();
  expect((await answer).status()).toBe(200);
  expect(await ledgerOf('ben')).toHaveLength(1);
});
