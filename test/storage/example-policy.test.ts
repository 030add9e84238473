import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { readVersionReport } from '../../src/api/versions.ts';
import { renderMarkup } from '../../src/core/policies/documents/markup.ts';
import { compareConfigured, publishFromConfig } from '../../src/core/policies/configured/publish.ts';
import { publishUpload } from '../../src/core/policies/uploads/publish.ts';
import { uploadSchema } from '../../src/core/policies/uploads/upload.ts';
import { traceOfExample } from '../../src/core/policies/versions/example.ts';
import { checkPolicy } from '../../src/doctor/policy.ts';
import { checkVersions } from '../../src/doctor/versions.ts';
import { configWith, draftOf } from '../fixtures/policy-folder.ts';
import { publishVersion } from '../fixtures/publish-version.ts';
import { databases, silentLog } from '../harness/databases.ts';

const NOW = new Date('2026-03-01T12:00:00Z');
const EXAMPLE = readFileSync('config/policies/en/1.0.md', 'utf8');
const WITHOUT_NOTE = EXAMPLE.replace(/^>.*\n/gm, '');
const OWN = 'Connection logs are kept in Frankfurt for thirty days, and backups for ninety more.';

test.each([
  ['the example', EXAMPLE, 'text'],
  ['the example without its note', WITHOUT_NOTE, 'text'],
  ['the example wrapped otherwise', WITHOUT_NOTE.replace(/(\w) (\w)/g, '$1\r\n$2'), 'text'],
  ['the example with a long title', WITHOUT_NOTE.replace('Privacy Policy', OWN), 'text'],
  ['the example with a name filled in', WITHOUT_NOTE.replace('This server', 'The Otter Club'), 'text'],
  ['the example less a section', WITHOUT_NOTE.replace(/## Changes[^]*/, ''), 'text'],
  ['the example as HTML', `<style>p { margin: 0 }</style>${renderMarkup('markdown', EXAMPLE).body}`, 'text'],
  ["one's own text under the note", EXAMPLE.replace(/## [^]*/, OWN), 'note'],
  ["the example's words adopted, with a sentence of one's own", `${WITHOUT_NOTE}\n${OWN}`, undefined],
  [
    'a short text with one of its sentences',
    'You can ask the administrators for a copy of your data.',
    undefined,
  ],
])('%s is recognised for what it is', (_name, source, trace) => {
  expect(traceOfExample(source)).toBe(trace);
});

describe.each(databases)('the example policy on $name', ({ open }) => {
  /** Returns the warnings in the log. */
  async function start(db, files) {
    const warnings = [];
    await publishFromConfig(db, draftOf(files), NOW, { info() {}, warn: (line) => warnings.push(line) });
    return warnings;
  }

  test("is never published, and leaves its version free for the admin's text", async () => {
    const db = await open();
    const resaved = Buffer.from(`\ufeff${EXAMPLE.replaceAll('\n', '\r\n')}`, 'utf16le');
    for (const source of [EXAMPLE, resaved])
      expect(await start(db, { 'en/1.0.md': source })).toEqual([expect.stringContaining('nobody is asked')]);
    const files = { 'en/1.0.md': OWN, 'de/1.0.md': EXAMPLE };
    expect(await start(db, files)).toEqual([expect.stringContaining('The de document of version 1.0')]);
    const [templates] = await checkPolicy(configWith(files), (draft) => compareConfigured(db, draft));
    expect(templates).toMatchObject({ level: 'warning', fix: expect.stringContaining('a text of your own') });
    const upload = uploadSchema.parse({ version: '7', documents: [{ format: 'markdown', source: EXAMPLE }] });
    await expect(publishUpload({ db, clock: () => NOW }, 'terms', upload, 'admin')).rejects.toThrow(
      'still the example policy',
    );
    expect(await db.query('SELECT FROM policy_versions')).toEqual([]);

    expect(await start(db, { 'en/1.0.md': OWN })).toEqual([]);
    expect(await db.query('SELECT version, source FROM documents')).toEqual([
      { version: '1.0', source: OWN },
    ]);
  });

  test('is warned of for as long as an earlier release has it in force', async () => {
    const db = await open();
    const findings = () => checkVersions({ accounts: {} }, () => readVersionReport(db), silentLog);
    const draft = draftOf({ 'en/1.0.md': EXAMPLE });
    await publishVersion(db, draft, NOW);
    expect(await start(db, { 'en/1.0.md': EXAMPLE })).toEqual([expect.stringContaining('a higher version')]);
    expect((await findings())[0]).toMatchObject({ check: 'published text', level: 'warning' });

    await publishVersion(db, { ...draftOf({ 'en/1.0.md': OWN }), version: '2.0' }, NOW);
    expect(await findings()).toMatchObject([{ level: 'ok' }]);
  });
});
