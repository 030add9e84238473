import { describe, expect, test } from '@jest/globals';
import { entriesOf } from '../../src/core/ledger/ledger.ts';
import { documentHash } from '../../src/core/policies/versions/draft.ts';
import { JINJA_POLICY } from '../fixtures/policy-folder.ts';
import { databases } from '../harness/databases.ts';
import { ANN, ann, get, NOW, post, publish, send, serve, signed } from './page-world.ts';

const TERMS = { en: '# Terms\n\nBe kind.', de: '# Bedingungen\n\nSeien Sie nett.' };
const RULES = { en: '# Rules\n\nNo spam.', ar: '# القواعد\n\nممنوع الإزعاج.' };
const TEMPLATES = {
  'en/1.0.html': JINJA_POLICY,
  'de/1.0.html': JINJA_POLICY.replaceAll('House rules', 'Hausordnung'),
};

const ledger = async (db, userId = ANN) =>
  (await entriesOf(db, userId))
    .map((each) => [each.policy_id, each.version, each.language, each.document_sha256])
    .sort();
const chosenLanguage = async (db) =>
  (await db.query('SELECT chosen_language FROM accounts WHERE user_id = $1', [ANN]))[0].chosen_language;
const card = (page) =>
  page.all('meta').flatMap(({ attribs }) => (attribs.property ? [[attribs.property, attribs.content]] : []));

describe.each(databases)('several policies and languages on $name', ({ open }) => {
  test('one form records the documents shown, though more was published meanwhile', async () => {
    const db = await open();
    const url = await serve(db);
    expect((await get(url, ann)).texts('h1')).toEqual(['You are up to date']);
    await publish(db, 'terms', '1', TERMS, { deadline: new Date('2026-04-01T09:00Z') });
    await publish(db, 'rules', '1', RULES);
    const page = await get(url, ann, 'de');
    expect(page.texts('h2')).toEqual(['Bedingungen', 'Rules', 'Ihre Zustimmung']);
    expect(page.body).toContain('bis zum 1. April 2026 um 09:00 UTC');
    expect(await chosenLanguage(db)).toBeNull();

    await publish(db, 'rules', '2', { en: '# Rules\n\nNo adverts.' });
    const answer = await page.submit();
    expect(await ledger(db)).toEqual([
      ['rules', '1', 'en', documentHash(RULES.en)],
      ['terms', '1', 'de', documentHash(TERMS.de)],
    ]);
    expect(await chosenLanguage(db)).toBe('de');
    expect(answer.texts('h1')).toEqual(['Noch ein Schritt']);
    const rest = await answer.follow('Weiter');
    expect(rest.texts('h1')).toEqual(['Rules']);
    await rest.submit();

    const done = await get(url, ann);
    expect(done.all('form')).toEqual([]);
    expect((await done.follow('Bedingungen')).body).toContain('Seien Sie nett.');
  });

  test('a form with one wrong document records none of them', async () => {
    const db = await open();
    const url = await serve(db);
    await publish(db, 'terms', '1', TERMS);
    await publish(db, 'rules', '1', RULES);
    const [terms, rules] = (await get(url, ann)).form.getAll('document');
    for (const [wrong, status] of [
      [`rules/1/ar/${documentHash(RULES.en)}`, 404],
      [rules.replace('/1/', '/2/'), 404],
      [`terms/1/de/${documentHash(TERMS.de)}`, 400],
      ['%', 400],
    ]) {
      const form = new URLSearchParams([...Object.entries(ann), ['document', terms], ['document', wrong]]);
      expect([wrong, (await post(url, form)).status]).toEqual([wrong, status]);
    }
    expect(await ledger(db)).toEqual([]);
  });

  test('each document takes ?lang, then Accept-Language, then its own default', async () => {
    const db = await open();
    const url = await serve(db);
    await publish(db, 'terms', '1', { de: '# De', 'en-GB': '# Gb', 'en-US': '# Us' });
    await publish(db, 'rules', '1', { en: '# En', fr: '# Fr', ar: '# Ar' });
    for (const [lang, header, expected] of [
      ['', '*', 'de: De En'],
      ['', 'ja, fr-CA;q=0.5, en-US;q=0.2', 'fr: Us Fr'],
      ['', 'en;q=0, es', 'es: De En'],
      ['en_us', 'fr', 'en: Us En'],
      ['ar', 'en_GB', 'en: Gb Ar'],
      ['"><b>', ';;q=,', 'de: De En'],
    ]) {
      const page = await get(url, { ...ann, lang }, header);
      expect(`${page.all('html')[0].attribs.lang}: ${page.texts('h2').slice(0, 2).join(' ')}`).toBe(expected);
    }
    const arabic = await (await get(url, ann, 'fr')).follow('العربية');
    expect(arabic.all('h2')[1].attribs).toMatchObject({ lang: 'ar', dir: 'rtl' });
    await arabic.submit();
    expect(await chosenLanguage(db)).toBe('ar');
    await post(url, { ...ann, document: arabic.form.get('document') });
    expect(await chosenLanguage(db)).toBe('ar');
  });

  test('the page shows the newest minor version, and every change since the one accepted', async () => {
    const db = await open();
    const url = await serve(db);
    const text = (days) => `# Terms\n\nBe kind.\n\n## Logs\n\nWe keep your logs for ${days} days.`;
    await publish(db, 'terms', '1', { en: [text(7), 'First summary'] });
    const first = await get(url, ann);
    expect(first.body).not.toContain('What changed');
    await first.submit();
    await publish(
      db,
      'terms',
      '2',
      { en: [text(30), '# Longer <script>x</script>logs'] },
      { deadline: new Date(0) },
    );
    await publish(db, 'terms', '2.1', { en: [text(90), 'Longer *still*'] }, { asks: false });

    const page = await get(url, ann);
    expect(page.body).toMatch(/was due by 1 January 1970.*since version 1,.*Longer logs.*Longer <em>still/s);
    expect(page.body).not.toMatch(/First summary|<script/);
    expect([page.texts('del'), page.texts('ins')]).toEqual([
      ['Removed', '7'],
      ['Added', '90'],
    ]);
    expect((await page.follow('Read version 1')).body).toContain('for 7 days');
    expect((await page.submit()).texts('h1')).toEqual(['Thank you']);
    expect((await ledger(db)).map(([, version]) => version)).toEqual(['1', '2.1']);
  });

  test('a scheduled version cannot be seen or accepted until it is in force', async () => {
    const db = await open();
    const url = await serve(db, { 'en/1.0.md': 'Present' });
    await publish(db, 'privacy_policy', '2', { en: 'Future' });
    await db.query("UPDATE policy_versions SET published_at = NULL WHERE version = '2'");
    const at = (path) => get(new URL(`../policies${path}`, url));
    for (const page of [await get(url, ann), await get(url), await at(''), await at('/privacy_policy')]) {
      expect(page.body).toContain('Present');
      expect(page.body).not.toMatch(/Future|Version 2/);
    }
    const refused = [
      await at('/privacy_policy/2/en'),
      await get(url, { v: '2' }),
      await post(url, { ...ann, v: '2' }),
    ];
    expect(refused.map(({ status }) => status)).toEqual([404, 404, 404]);
    await db.query("UPDATE policy_versions SET published_at = $1 WHERE version = '2'", [NOW]);
    expect((await get(url, ann)).body).toContain('Future');
  });

  test('public addresses link to each other behind a prefix, and may be cached', async () => {
    const db = await open();
    const url = await serve(db);
    await publish(db, 'terms', '1', { 'en-US': '# Terms & "more"\n\nOld words.', de: TERMS.de });
    await publish(db, 'terms', '2', TERMS);
    await publish(db, 'rules', '1', RULES);
    const at = (path, language?) => get(new URL(`../policies${path}`, url), {}, language);
    for (const list of [await get(url), await at(''), await at('/')]) {
      expect((await list.follow('Rules')).body).toContain('No spam.');
      expect((await (await list.follow('Deutsch')).follow('Bedingungen')).body).toContain('Version 2');
    }
    for (const path of ['/terms', '/terms/', '/terms/1', '/terms/1/']) {
      const page = await at(path, 'de');
      expect([page.texts('h1'), page.headers.vary]).toEqual([['Bedingungen'], 'Accept-Language']);
      expect((await page.follow('Dauerhafter Link')).status).toBe(200);
    }

    const old = await at('/terms/1/en_us', 'de');
    const canonical = 'https://example.org/policies/terms/1/en-US';
    expect(Object.fromEntries(card(old))).toMatchObject({
      'og:title': 'Terms & "more"',
      'og:description': 'Old words.',
      'og:url': canonical,
    });
    expect(old.all('link').map(({ attribs }) => attribs)).toContainEqual({
      rel: 'canonical',
      href: canonical,
    });
    expect((await old.follow('Read the current version')).body).toContain('Be kind.');
    expect(old.headers['cache-control']).toBe('public, max-age=60');
    const again = () =>
      send(old.linkTo('Permanent link'), {}, { headers: { 'if-none-match': old.headers.etag } });
    expect((await again()).status).toBe(304);
    await publish(db, 'terms', '3', TERMS);
    expect((await again()).status).toBe(200);
    for (const path of ['/none', '/terms/9', '/terms/1/fr', '/terms/1/%00', '/%00']) {
      expect([path, (await at(path)).status]).toEqual([path, 404]);
    }
  });

  test("two documents' tables of contents each lead to their own headings", async () => {
    const db = await open();
    const url = await serve(db);
    for (const policy of ['terms', 'rules'])
      await publish(db, policy, '1', { en: '[Go](#scope)\n\n## Scope' });
    const page = await get(url, ann);
    const targets = page.all('h3').map(({ attribs }) => `#${attribs.id}`);
    expect(new Set(targets).size).toBe(2);
    expect(page.all('a').map(({ attribs }) => attribs.href)).toEqual(expect.arrayContaining(targets));
  });

  test("the ledger gets the language in which an admin's template was shown, however it posts", async () => {
    const db = await open();
    const url = await serve(
      db,
      TEMPLATES,
      async (userId) => !!(await db.query('INSERT INTO accounts VALUES ($1)', [userId])),
    );
    const german = [['privacy_policy', '1.0', 'de', documentHash(TEMPLATES['de/1.0.html'])]];
    const switched = await (await get(url, ann, 'en')).follow('Deutsch');
    expect(switched.texts('h1')).toEqual(['Hausordnung 1.0']);
    await switched.submit();
    expect(await ledger(db)).toEqual(german);

    await post(url, { ...signed('ben'), v: '1.0' }, {}, { 'accept-language': 'de-AT' });
    expect(await ledger(db, '@ben:example.org')).toEqual(german);
    await post(
      url,
      { ...signed('cat'), v: '1.0' },
      {},
      { 'accept-language': 'en', referer: `${url}?lang=de` },
    );
    expect(await ledger(db, '@cat:example.org')).toEqual(german);
  });

  test("an admin's template shares one page and one form with another policy", async () => {
    const db = await open();
    const url = await serve(db, TEMPLATES);
    await publish(db, 'terms', '1', TERMS);
    const page = await get(url, { ...ann, lang: 'de' });
    expect(page.body).toMatch(/Hausordnung 1\.0.*Seien Sie nett/s);
    expect(page.texts('button')).toEqual(['Ich stimme zu']);
    expect(page.body).not.toMatch(/Sign|Anyone may read/);
    await page.submit();
    expect(await ledger(db)).toEqual([
      ['privacy_policy', '1.0', 'de', documentHash(TEMPLATES['de/1.0.html'])],
      ['terms', '1', 'de', documentHash(TERMS.de)],
    ]);
  });

  test('a template whose words are in a frame is accepted only on its own page', async () => {
    const db = await open();
    const url = await serve(db, { 'en/1.0.html': `${JINJA_POLICY}<iframe src="policy.pdf"></iframe>` });
    await publish(db, 'terms', '1', TERMS);
    const answer = await (await get(url, ann)).submit();
    expect((await ledger(db)).map(([policy]) => policy)).toEqual(['terms']);
    expect((await answer.follow('Continue')).all('iframe')).toHaveLength(1);
  });

  test('users who read the same page each get their own name, link and changes', async () => {
    const db = await open();
    const url = await serve(db);
    await publish(db, 'terms', '1', TERMS);
    const [hers, his] = [await get(url, ann), await get(url, signed('<b>'))];
    expect(hers.texts('strong')).toEqual([ANN]);
    expect((await his.follow('Deutsch')).texts('strong')).toEqual(['@<b>:example.org']);
    expect(his.body).not.toContain(ann.h);
    await his.submit();
    expect([(await ledger(db)).length, (await ledger(db, '@<b>:example.org')).length]).toEqual([0, 1]);
    await publish(db, 'terms', '2', TERMS);
    expect((await get(url, signed('<b>'))).body).toContain('The wording is the same.');
    expect((await get(url, ann)).body).not.toContain('What changed');
  });

  test('reading the page takes one query once its documents are cached', async () => {
    const db = await open();
    let queries = 0;
    const url = await serve({ ...db, query: (...args) => (queries++, db.query(...args)) });
    await publish(db, 'terms', '1', TERMS);
    await (await get(url, ann)).submit();
    await publish(db, 'terms', '2', { en: ['# Terms\n\nBe very kind.', 'Kinder'] });
    await publish(db, 'rules', '1', RULES);
    await get(url, ann);
    queries = 0;
    expect((await get(url, ann)).texts('ins')).toContain('very');
    expect(queries).toBe(1);
  });
});
