import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import iconv from 'iconv-lite';
import { readSettingsText } from '../../src/config/encoding.ts';
import { readingProblems, requireSureReading } from '../../src/core/policies/configured/problems.ts';
import { readPolicyFiles } from '../../src/core/policies/uploads/files.ts';
import { draftOf, JINJA_POLICY } from '../fixtures/policy-folder.ts';
import { scratch } from './config/scratch.ts';

const polish = (text) => iconv.encode(text, 'windows-1250');
const problemsOf = (draft, outcome?) => readingProblems(draft, outcome).map((each) => each.join(' '));

test('a folder is read by the language of each file, summaries too', () => {
  const folder = scratch({ 'pl.md': polish('Opłata'), 'pl.summary.md': polish('Niższa'), 'x.html': '' });
  const { documents, warnings } = readPolicyFiles(folder);
  expect(documents).toMatchObject([{ source: 'Opłata', summary: 'Niższa' }]);
  expect(warnings.filter((warning) => warning.includes('read as Windows-1250'))).toHaveLength(2);
});

test('a single file needs its language named, unless it is Western', () => {
  const path = join(scratch({ 'terms.md': polish('Opłata') }), 'terms.md');
  expect(readPolicyFiles(path, 'pl').documents).toMatchObject([{ source: 'Opłata' }]);
  expect(() => readPolicyFiles(path)).toThrow('line 1, which would read "Op³ata"');
});

describe('the template folder', () => {
  test("a page and its includes are read by the page's language", () => {
    const files = {
      'pl/1.0.html': polish(`Usługa${JINJA_POLICY}{% include "price" %}`),
      price: polish('Opłata'),
    };
    const draft = draftOf(files, '1.0', 'pl');
    expect(draft.documents).toMatchObject([
      { source: expect.stringMatching(/^Usługa/), includes: { price: 'Opłata' } },
    ]);
    expect(problemsOf(draft)).toEqual(Array(2).fill(expect.stringContaining('read as Windows-1250')));
    expect(problemsOf(draft, 'unchanged')).toEqual([]);
  });

  test('a version that was published with another reading is said to be garbled', () => {
    const draft = draftOf({ 'pl/1.0.md': polish('Opłata') }, '1.0', 'pl');
    expect(problemsOf(draft, 'differs')).toEqual([expect.stringMatching(/garbled.*as a new version/)]);
  });

  test('a file that is not sure stops a new version, but not one that is published', () => {
    const draft = draftOf({ 'en/1.0.md': polish('Ask\nPaweł') });
    expect(() => requireSureReading(draft, 'published')).toThrow(/en.1\.0\.md.*line 2/);
    requireSureReading(draft, 'unchanged');
    expect(draft.documents[0].source).toBe('Ask\nPawe³');
    expect(problemsOf(draft, 'unchanged')).toEqual([expect.stringMatching(/line 2.*as a new version/)]);
  });

  test.each([
    ['en/1.0.md', ''],
    ['en/1.0.html', `${JINJA_POLICY}<link rel=stylesheet href=site.css><nav hidden>Menu</nav>`],
  ])('struck-out words in %s are reported', (name, rest) => {
    const source = `<style>.a{text-decoration:line-through}</style>\n\n<i class=a>90</i> 30 days${rest}`;
    expect(problemsOf(draftOf({ [name]: source }))).toEqual([expect.stringContaining('"90" is struck out')]);
  });
});

describe('the config file', () => {
  function read(bytes) {
    const path = join(scratch({}), 'config.yaml');
    writeFileSync(path, bytes);
    return readSettingsText(path);
  }

  test('is read by its default language', () => {
    expect(read(polish('  default_language: pl\n  policy_name: Opłata'))).toEqual({
      text: expect.stringContaining('Opłata'),
      note: { doubtful: false, message: expect.stringContaining('read as Windows-1250') },
    });
  });

  test('is doubted by line, and never quoted', () => {
    const { note } = read(polish('a: b\nform_secret: hasło'));
    expect(note).toEqual({ doubtful: true, message: expect.stringContaining('line 2. Save it in UTF-8.') });
    expect(() => read(iconv.encode('a: пароль', 'windows-1251'))).toThrow(/^[^"]*line 1[^"]*$/);
  });
});
