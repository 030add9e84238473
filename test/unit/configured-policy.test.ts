import { createHash } from 'node:crypto';
import { expect, test } from '@jest/globals';
import { readConfiguredVersion } from '../../src/core/policies/configured/read.ts';
import { configWith, draftOf, JINJA_POLICY } from '../fixtures/policy-folder.ts';

test('without user_consent there is no version', () => {
  expect(readConfiguredVersion({ ...configWith({}), user_consent: undefined })).toBeUndefined();
});

test('every language is read, in either format', () => {
  const files = {
    'en_US/1.10.html': JINJA_POLICY,
    'fr/1.10.md': '# Vie privée',
    'de/1.10.md': 'Ohne Titel',
    'es/1.1.md': 'Another version',
    'drafts/1.10.md': 'Not a language',
    faq: 'Not a folder',
  };
  expect(draftOf(files, '1.10', 'en-US')).toMatchObject({
    version: '1.10',
    default_language: 'en-US',
    documents: [
      { language: 'de', format: 'markdown', title: 'Privacy Policy' },
      { language: 'en-US', format: 'template', title: 'House rules & data' },
      { language: 'fr', format: 'markdown', title: 'Vie privée' },
    ],
  });
});

test("a document's hash is that of its text in UTF-8, however the file is encoded", () => {
  const text = '# Vie privée\n';
  const { documents } = draftOf({ 'en/1.0.md': text, 'fr/1.0.md': Buffer.from(`\ufeff${text}`, 'utf16le') });
  const expected = createHash('sha256').update(text).digest('hex');
  expect(documents.map(({ sha256 }) => sha256)).toEqual([expected, expected]);
});

test('included files are kept and hashed, even from a branch that few users reach', () => {
  const source = `${JINJA_POLICY}{% if user == "ann" %}{% include "rare.html" %}{% endif %}{% include "v" ~ version %}`;
  const files = { 'en/1.0.html': source, 'rare.html': 'Rare', 'v1.0': 'Computed', 'unused.html': 'Unused' };
  const [document] = draftOf(files).documents;
  expect(document?.includes).toEqual({ 'rare.html': 'Rare', 'v1.0': 'Computed' });
  expect(draftOf({ ...files, 'rare.html': 'Edited' }).documents[0]?.sha256).not.toBe(document?.sha256);
});

test.each<[string, Record<string, string>, RegExp]>([
  [
    'a missing version',
    { 'en/0.9.md': 'Old' },
    /config\.yaml:8: user_consent\.version.*no 1\.0\.html or 1\.0\.md/,
  ],
  ['a missing default language', { 'fr/1.0.md': 'Texte' }, /default_language.*\(fr\)/],
  [
    'two files for one language',
    { 'en/1.0.md': 'Text', 'en/1.0.html': JINJA_POLICY },
    /both for en\. Remove/,
  ],
  ['an empty file', { 'en/1.0.md': '\n' }, /1\.0\.md is empty/],
  ['a template with no form', { 'en/1.0.html': '<p>Text</p>' }, /has no form/],
  [
    'an unknown tag',
    { 'en/1.0.html': '\n\n{% iff x %}' },
    /yaml:7: user_consent\.template_dir.*1\.0\.html:3: .*iff/,
  ],
  ['an unclosed block', { 'en/1.0.html': '{% if user %}\ntext\n' }, /1\.0\.html:2: .*endif/],
  ['an unknown filter', { 'en/1.0.html': '\n{{ user | shout }}' }, /1\.0\.html:2: .*filter named shout/],
  ['an unknown function', { 'en/1.0.html': '\n{{ shout() }}' }, /1\.0\.html:2: .*shout/],
  ['a missing include', { 'en/1.0.html': '\n{% include "x.html" %}' }, /1\.0\.html:2: .*no file x\.html/],
  [
    'an include outside the folder',
    { 'en/1.0.html': '{% include "../config.yaml" %}' },
    /no file \.\.\/config/,
  ],
  ['a broken include', { 'en/1.0.html': '{% include "x.html" %}', 'x.html': '\n{{ a b }}' }, /x\.html:2: /],
  [
    'an include that fails',
    { 'en/1.0.html': '{% include "x.html" %}', 'x.html': '\n{{ f() }}' },
    /x\.html:2: /,
  ],
  [
    'a broken computed include',
    { 'en/1.0.html': '{% include "v" ~ version %}', 'v1.0': '\n{{ a b }}' },
    /v1\.0:2: /,
  ],
  [
    'a file name that no trial works out',
    { 'en/1.0.html': `{% if user == "ann" %}\n{% include "v" ~ version %}{% endif %}${JINJA_POLICY}` },
    /1\.0\.html:2: .*which file/,
  ],
  [
    'what only nunjucks renders',
    { 'en/1.0.html': `\n{{ 2.5 | round }}${JINJA_POLICY}` },
    /1\.0\.html:2: .*round/,
  ],
  [
    'the same in a success page',
    { 'en/1.0.md': 'Text', 'en/success.html': '{{ 2 ** 3 }}' },
    /success\.html:1: /,
  ],
  ['a broken success page', { 'en/1.0.md': 'Text', 'en/success.html': '{% iff %}' }, /success\.html:1: /],
])('%s is refused, with its place', (_name, files, message) => {
  expect(() => draftOf(files)).toThrow(message);
});
