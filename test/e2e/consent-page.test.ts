import { createHash } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import type { Browser, Page } from 'playwright-core';
import { JINJA_POLICY } from '../fixtures/policy-folder.ts';
import { linkIn, postAgreement, readInbox, settled } from '../harness/inbox.ts';
import { launchBrowser, queryPostgres, startStack, successOf, type Stack } from '../harness/index.ts';

const POLICY = `# Privacy policy

We keep your messages until you delete them. See https://example.org/${'long'.repeat(30)}.

| Data | Purpose | Recipients | Location | Retention |
| --- | --- | --- | --- | --- |
| Addresses | Administration | Subcontractors | Switzerland | Indefinitely |
`;
// It names the user wherever a previewer looks, and posts Synapse's three fields by script.
const SCRIPTED = `<!doctype html>
<html><head><title>Für {{ user }}</title>
<meta property="og:title" content="For {{ user }}">
<meta property="og:url" content="consent?u={{ user }}&h={{ userhmac }}">
<meta name="twitter:label1" content="{{ user }}">
</head><body><p>Dear {{ user }}, TEXT</p>
<button onclick="fetch('/_matrix/consent', { method: 'POST', body: new URLSearchParams(this.dataset) })
  .then((answer) => (this.textContent = answer.status))" data-u="{{ user }}" data-h="{{ userhmac }}" data-v="{{ version }}">Sign</button>
</body></html>`;
const PHONE = { width: 360, height: 740 };

let stack: Stack;
let browser: Browser;

/** The version from `rules/` that Herald has published, or undefined once a test has published more. */
let serving: string | undefined = '1.0';

beforeAll(async () => {
  stack = await startStack({
    files: {
      'rules/en/1.0.md': POLICY,
      'rules/en/2.0.html': JINJA_POLICY,
      'rules/en/3.0.html': SCRIPTED.replace('TEXT', 'we keep little.'),
      'rules/he/3.0.html': SCRIPTED.replace('TEXT', 'אנחנו שומרים מעט.'),
    },
    herald: { user_consent: { template_dir: 'rules', version: '1.0' } },
    synapse: {
      url_preview_enabled: true,
      url_preview_ip_range_blacklist: ['0.0.0.0/0', '::/0'],
      url_preview_ip_range_whitelist: ['127.0.0.1'],
    },
  });
  browser = await launchBrowser();
});

afterAll(async () => {
  await browser?.close();
  await stack?.stop();
});

/** Starts again on an empty database, unless that version is already the only one. */
async function serveOnly(version: string): Promise<void> {
  if (serving === version) return;
  await stack.herald.stop();
  rmSync(join(stack.herald.dir, 'rules/en/success.html'), { force: true });
  stack.herald.configure({ database: await stack.postgres?.createDatabase(), user_consent: { version } });
  await stack.herald.start();
  serving = version;
}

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

async function previewOf(url: string): Promise<Record<string, unknown>> {
  const path = `/_matrix/client/v1/media/preview_url?url=${encodeURIComponent(url)}`;
  const { status, body } = await stack.synapse.admin.request('GET', path);
  expect(status).toBe(200);
  return body;
}

async function expectAnonymousPreview(localpart: string, card: object): Promise<void> {
  const link = await linkOfNewUser(localpart);
  expect(await (await fetch(link)).text()).toContain(localpart);
  const preview = await previewOf(link);
  expect(preview).toMatchObject(card);
  expect(JSON.stringify(preview)).not.toMatch(
    new RegExp(`${localpart}|${new URL(link).searchParams.get('h')}`),
  );
  expect(await ledgerOf(localpart)).toEqual([]);
}

test('Synapse previews a policy as a card, and a personal link as the same card', async () => {
  await serveOnly('1.0');
  const url = `${stack.herald.publicUrl}/policies/privacy_policy/1.0/en`;
  const card = {
    'og:title': 'Privacy policy',
    'og:description': expect.stringMatching(/^We keep your messages until you delete them\./),
    'og:site_name': stack.synapse.serverName,
    'og:url': url,
    'og:image': expect.stringMatching(/^mxc:/),
  };
  expect(await previewOf(url)).toMatchObject(card);
  await expectAnonymousPreview('previewed-user', card);
});

test('a user agrees on a phone with JavaScript off, and their link stays out of the log', async () => {
  await serveOnly('1.0');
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
  await serveOnly('1.0');
  serving = undefined;
  const page = await openOnPhone(await linkOfNewUser('cat'));
  await stack.herald.stop();
  stack.herald.writeFile('rules/en/success.html', '<h1>Signed and sealed</h1>');
  stack.herald.configure({ user_consent: { version: '2.0' } });
  await stack.herald.start();

  await page.getByRole('button', { name: 'I agree' }).click();
  await page.getByRole('link', { name: 'Continue' }).click();
  await page.getByRole('heading', { name: 'House rules 2.0' }).waitFor();
  expect(await page.evaluate('getComputedStyle(document.querySelector("h1")).color')).toBe('rgb(0, 128, 0)');
  await page.getByRole('button', { name: 'Sign' }).click();
  await page.getByRole('heading', { name: 'Signed and sealed' }).waitFor();
  expect(await ledgerOf('cat')).toMatchObject([{ version: '1.0' }, { version: '2.0' }]);
});

test("an admin's template that names the user is previewed without the name", async () => {
  await serveOnly('3.0');
  await expectAnonymousPreview('templated-user', {
    'og:title': 'Für',
    'og:description': 'Dear , we keep little.',
    'og:url': `${stack.herald.publicUrl}/policies/privacy_policy/3.0/en`,
  });
});

test('a template that posts by script is recorded in the language that the user switched to', async () => {
  await serveOnly('3.0');
  const page = await browser.newPage({ locale: 'en-GB' });
  await page.goto(await linkOfNewUser('dan'));
  await page.getByRole('link', { name: 'עברית' }).click();
  await page.getByText('אנחנו שומרים מעט.').waitFor();
  expect(await page.evaluate('getComputedStyle(document.body).direction')).toBe('rtl');
  await page.getByRole('button', { name: 'Sign' }).click();
  await page.getByRole('button', { name: '200' }).waitFor();
  expect(await ledgerOf('dan')).toMatchObject([{ version: '3.0', language: 'he' }]);
});

test('a release of two policies in two languages arrives as one notice, and is accepted on one page', async () => {
  await serveOnly('3.0');
  serving = undefined;
  const release = {
    privacy_policy: {
      en: '# Privacy\n\nWe keep logs for 30 days.',
      ar: '# الخصوصية\n\nنحتفظ بالسجلات 30 يومًا.',
    },
    terms: { en: '# Terms\n\nBe kind.', ar: '# الشروط\n\nكن لطيفًا.' },
  };
  const eve = await stack.synapse.createUser('eve');
  const page = await browser.newPage({ javaScriptEnabled: false, viewport: PHONE, locale: 'fr-FR' });
  await postAgreement(linkIn((await readInbox(eve)).bodies[0]), '3.0');
  await settled(stack.herald);

  const at = new Date(Date.now() + 2000).toISOString();
  for (const [policy, texts] of Object.entries(release)) {
    const documents = Object.entries(texts).map(([language, source]) => ({
      language,
      format: 'markdown',
      source,
    }));
    const body = { version: '4.0', default_language: 'en', documents, at };
    expect((await stack.herald.api('POST', `/policies/${policy}/versions`, body)).status).toBeLessThan(300);
  }
  const [, notice] = (await readInbox(eve, 2)).bodies;
  await page.goto(linkIn(notice));
  await page.getByText('Be kind.').waitFor();
  await page.getByRole('link', { name: 'العربية' }).click();
  for (const text of ['نحتفظ بالسجلات 30 يومًا.', 'كن لطيفًا.']) {
    const paragraph = page.locator('article > .prose').getByText(text);
    expect(await paragraph.evaluate((element) => getComputedStyle(element).direction)).toBe('rtl');
  }
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(PHONE.width);
  await settled(stack.herald);
  expect((await readInbox(eve)).bodies).toHaveLength(2);

  await page.getByRole('button', { name: 'J’accepte' }).click();
  await page.getByRole('heading', { name: 'Merci' }).waitFor();
  const entries = Object.values(release).map(({ ar }) => ({
    version: '4.0',
    language: 'ar',
    document_sha256: createHash('sha256').update(ar).digest('hex'),
    method: 'consent_page',
  }));
  expect(new Set((await ledgerOf('eve')).slice(1))).toEqual(new Set(entries));
  await page.goto(linkIn(notice));
  await page.getByRole('heading', { name: 'Vous êtes à jour' }).waitFor();
});

test('a user who agrees while the database is down is told so, and can try again', async () => {
  await serveOnly('1.0');
  serving = undefined;
  const documents = [{ language: 'en', format: 'markdown', source: '# Terms\n\nBe kind.' }];
  await successOf(stack.herald.api('POST', '/policies/terms/versions', { version: '1', documents }));
  const page = await openOnPhone(await linkOfNewUser('ben'));
  // Only Herald's database is closed, since Synapse is slow to recover.
  const name = new URL(String(stack.herald.config['database'])).pathname.slice(1);
  const run = (text: string) => queryPostgres(stack.synapseDatabaseUrl, text);
  await run(`ALTER DATABASE ${name} ALLOW_CONNECTIONS false`);
  try {
    await run(`SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '${name}'`);
    await page.getByRole('button').click();
    await page.getByText('Your agreement was NOT recorded').waitFor();
  } finally {
    await run(`ALTER DATABASE ${name} ALLOW_CONNECTIONS true`);
  }
  expect(await ledgerOf('ben')).toEqual([]);
  const answer = page.waitForResponse((response) => response.request().method() === 'POST');
  await page.getByRole('button', { name: 'Try again' }).click();
  expect((await answer).status()).toBe(200);
  expect(await ledgerOf('ben')).toHaveLength(2);
});
