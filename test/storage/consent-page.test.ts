import { describe, expect, test } from '@jest/globals';
import { entriesOf } from '../../src/core/ledger/ledger.ts';
import { publishVersion } from '../fixtures/publish-version.ts';
import { draftOf, JINJA_POLICY, markdownDraft } from '../fixtures/policy-folder.ts';
import { databases } from '../harness/databases.ts';
import { ANN, ann, get, NOW, post, send, serve, signed, type Fields } from './page-world.ts';

describe.each(databases)('the consent page on $name', ({ open }) => {
  test('reading records nothing, and submitting many times at once records one entry', async () => {
    const db = await open();
    const files = { 'en/1.0.md': '# Policy\n\nWe keep little.', 'de/1.0.md': 'Wenig.' };
    const url = await serve(db, files);
    const publicView = (await get(url, {})).body;
    expect(publicView).toContain('We keep little.');
    expect(publicView).not.toContain('<form');
    expect((await get(url, { ...ann, v: '1.0' })).body).toContain('<form');
    expect((await send(url, { ...ann, v: '1.0' }, { method: 'HEAD' })).status).toBe(200);
    expect(await entriesOf(db, ANN)).toEqual([]);

    // Opens the pool's connections, so that the submits really overlap.
    await Promise.all(Array.from({ length: 8 }, () => db.query('SELECT pg_sleep(0.02)')));
    const answers = await Promise.all(Array.from({ length: 8 }, () => post(url, { ...ann, v: '1.0' })));
    for (const { body } of answers) expect(body).toContain('has been recorded');
    const document_sha256 = draftOf(files).documents.find(({ language }) => language === 'en')?.sha256;
    expect(await entriesOf(db, ANN)).toMatchObject([
      { version: '1.0', language: 'en', document_sha256, method: 'consent_page' },
    ]);
    const afterwards = (await get(url, ann)).body;
    expect(afterwards).toContain('You agreed to this version on 1 March 2026');
    expect(afterwards).not.toContain('<form');
  });

  test('an old form records the old version and points to the new one', async () => {
    const db = await open();
    const url = await serve(db, { 'en/1.0.md': 'Old', 'en/success.html': 'All done' });
    expect((await get(url, { v: '2.0' })).status).toBe(404);
    await publishVersion(db, markdownDraft('2.0'), NOW);
    expect((await post(url, { ...ann, v: '1.0' })).body).toMatch(/still needed for.*Version 2\.0/s);
    expect(await entriesOf(db, ANN)).toMatchObject([{ version: '1.0' }]);
    expect((await get(url, ann)).body).toContain('name="v" value="2.0"');
    expect((await post(url, { ...ann, v: '2.0' })).body).toBe('All done');

    await publishVersion(db, { ...markdownDraft('2.1'), asks: false }, NOW);
    expect((await get(url, ann)).body).toContain('nothing you need to do');
  });

  test('someone who registered a moment ago is looked up in the source, and nobody else is', async () => {
    const db = await open();
    const lookedUp: string[] = [];
    const url = await serve(db, { 'en/1.0.md': 'Text' }, async (userId) => {
      lookedUp.push(userId);
      await db.query('INSERT INTO accounts (user_id) VALUES ($1)', [userId]);
      return true;
    });
    for (const visitor of [ann, signed('reader')]) expect((await get(url, visitor)).body).toContain('<form');
    for (const visitor of [ann, signed('signer')]) await post(url, { ...visitor, v: '1.0' });
    expect(lookedUp).toEqual(['@reader:example.org', '@signer:example.org']);
    expect(await entriesOf(db, '@signer:example.org')).toHaveLength(1);
  });

  test("an admin's template gets Synapse's variables, escaped, and the files published with it", async () => {
    const files = { 'en/1.0.html': `${JINJA_POLICY}{% include "foot.html" %}`, 'foot.html': 'The footer' };
    const url = await serve(await open(), files);
    const publicView = await get(url, {});
    expect(publicView.body).toMatch(/House rules 1\.0.*Anyone may read this.*The footer/s);
    expect(publicView.headers['content-security-policy']).toBe("frame-ancestors 'none'");
    expect((await get(url, signed(ANN))).body).toContain(`name="u" value="${ANN}"`);
    await post(url, { ...signed('<b>'), v: '1.0' });
    expect((await get(url, signed('<b>'))).body).toContain('Signed by &lt;b&gt;.');
  });

  test('fields come from the query, a form or a multipart form, and the body wins', async () => {
    const db = await open();
    const url = await serve(db, { 'en/1.0.md': 'Text' });
    for (const version of ['2', '3']) await publishVersion(db, markdownDraft(version), NOW);
    await send(url, { ...ann, v: '1.0' }, { method: 'POST' });
    await post(url, { v: '2' }, { ...signed(ANN), v: '1.0' });
    const body = new FormData();
    body.set('v', '3');
    await send(url, ann, { method: 'POST', body });
    expect((await entriesOf(db, ANN)).map(({ version }) => version)).toEqual(['1.0', '2', '3']);
  });

  test('a bad request gets a readable, private page and records nothing', async () => {
    const db = await open();
    const url = await serve(db, { 'en/1.0.md': 'Text' });
    const cases: [Fields, number, string][] = [
      [{ u: 'ann', h: 'wrong' }, 403, 'link is not valid'],
      [{ ...ann, u: 'nobody' }, 403, 'link is not valid'],
      [signed('nobody'), 404, 'Account not found'],
      [signed('@ann:elsewhere.example'), 404, 'Account not found'],
      [{ ...ann, v: '9' }, 404, 'Policy not found'],
      [{ ...ann, v: '1\0' }, 400, 'incomplete'],
      [{ u: 'ann' }, 400, 'incomplete'],
    ];
    for (const [fields, status, text] of cases) {
      for (const answer of [await get(url, fields), await post(url, { v: '1.0', ...fields })]) {
        expect([fields, answer.status]).toEqual([fields, status]);
        expect(answer.body).toContain(text);
        expect(answer.headers).toMatchObject({
          'content-type': 'text/html; charset=utf-8',
          'cache-control': 'no-store',
          'referrer-policy': 'no-referrer',
          'x-frame-options': 'DENY',
        });
      }
    }
    expect((await post(url, ann)).status).toBe(400);
    expect((await post(url, { ...ann, v: '1.0', note: 'x'.repeat(70_000) })).status).toBe(400);
    expect(await db.query('SELECT FROM ledger')).toEqual([]);
  });

  test('a template that fails for one user gives an error page, but never after agreeing', async () => {
    const db = await open();
    const fault = '{% if user == "ann" %}{{ missing() }}{% endif %}';
    const url = await serve(db, { 'en/1.0.html': JINJA_POLICY + fault, 'en/success.html': fault });
    expect((await get(url, ann)).status).toBe(500);
    expect((await post(url, { ...ann, v: '1.0' })).body).toContain('has been recorded');
  });

  test('without its database, the page says that the agreement was not recorded', async () => {
    const db = await open();
    const url = await serve(db, { 'en/1.0.md': 'Text' });
    await db.close();
    const answer = await post(url, { ...ann, v: '1.0' });
    expect(answer.status).toBe(503);
    expect(answer.body).toContain('Your agreement was NOT recorded');
  });
});
