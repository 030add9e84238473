// fixtures/rendering-1 holds a backup that release f461c0f wrote, unzipped, and parts of the pages that it served.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { readPossiblyPublished } from '../../src/core/policies/configured/read.ts';
import { renderingProblem } from '../../src/core/policies/configured/problems.ts';
import { compareConfigured, publishConfigured } from '../../src/core/policies/configured/publish.ts';
import type { Database } from '../../src/db/database.ts';
import { connectDatabase } from '../../src/db/open.ts';
import { restoreBackup } from '../../src/integrations/backup/restore.ts';
import { configWith, JINJA_POLICY } from '../fixtures/policy-folder.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { temporaryFolder } from '../harness/leftovers.ts';
import { get, NOW, publish, serve } from './page-world.ts';

const fixture = (name: string) => readFileSync(new URL(`../fixtures/rendering-1/${name}`, import.meta.url));
const PAGES: Record<string, string> = JSON.parse(fixture('pages.json').toString());
const draftFrom = (files, version = '1.0') => readPossiblyPublished(configWith(files, version))!;
const publicPage = async (url: string, path: string) => (await get(new URL(`../policies/${path}`, url))).body;

// The rules do not depend on the driver, and starting an empty embedded database is slow.
describe.each(databases.slice(0, 1))('renderings on $name', ({ open, emptyLocation }) => {
  let restored: Database;
  let html: string;
  let markdown: string;

  beforeAll(async () => {
    const path = join(temporaryFolder('backup').path, 'backup.gz');
    writeFileSync(path, gzipSync(fixture('backup.jsonl')));
    restored = await connectDatabase(await emptyLocation(), silentLog);
    await restoreBackup(restored, path, 'example.org');
    const rows = await restored.query<{ source: string }>(
      `SELECT source FROM documents WHERE policy_id = 'privacy_policy' ORDER BY language`,
    );
    [markdown, html] = rows.map(({ source }) => source);
  });
  afterAll(() => restored.close());

  test('what the first release published reads as it did', async () => {
    const url = await serve(restored);
    for (const [path, shown] of Object.entries(PAGES)) expect(await publicPage(url, path)).toContain(shown);
  });

  test('a config that still names it is accepted, with a warning that names the line', async () => {
    const draft = draftFrom({ 'en/1.0.html': html, 'de/1.0.md': markdown });
    const outcome = await publishConfigured(restored, draft, NOW);
    expect(outcome).toBe('earlier_rendering');
    expect(renderingProblem(draft, outcome)?.join(' ')).toMatch(/1\.0\.html:3: .*round.*served as it was/);
  });

  test('the same template is refused as a new version', async () => {
    const draft = draftFrom({ 'en/2.0.html': html }, '2.0');
    await expect(publishConfigured(restored, draft, NOW)).rejects.toThrow(/2\.0\.html:3: .*round/);
    expect(await restored.query(`SELECT FROM policy_versions WHERE version = '2.0'`)).toEqual([]);
  });

  test('a new version shows what its author wrote, and nothing warns of it', async () => {
    const db = await open();
    const files = { 'en/1.0.html': html.replace('| round', ''), 'de/1.0.md': markdown };
    const url = await serve(db, files);
    await publish(db, 'terms', '1', { en: ['# Terms\n\nText', '1. Shorter\n5. Clearer'] });
    expect(await publicPage(url, 'privacy_policy/1.0/en')).toContain('Rules 1.0</h1>\n<p>1 2  2.5 &#34;</p>');
    expect(await publicPage(url, 'privacy_policy/1.0/de')).toMatch(/start="4">\s*<li>Vier.*Erstens<br/s);
    expect(await publicPage(url, 'terms/1/en')).toMatch(/start="5">\s*<li>Clearer/);
    expect(await compareConfigured(db, draftFrom(files))).toBe('unchanged');
  });
});

test.each([
  ['1.0.md', '1. One\n3. Three', true],
  ['1.0.html', `{{ 1.0 }}${JINJA_POLICY}`, true],
  ['1.0.md', '1. One\n2. Two\n\n1) One\n2) Two', false],
  ['1.0.html', `{{ '"' }}\r\n${JINJA_POLICY}`, false],
])(
  'a published %s is warned of only if readers saw other numbers or words: case %#',
  (name, source, warned) => {
    expect(draftFrom({ [`en/${name}`]: source }).notes?.changedFile?.endsWith(name) ?? false).toBe(warned);
  },
);
