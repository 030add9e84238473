import { expect, test } from '@jest/globals';
import { differenceOf } from '../../src/web/consent/difference.ts';
import { compileMarkdown } from '../../src/core/notices/markdown.ts';
import { clauseNotes, renderMarkup } from '../../src/core/policies/documents/markup.ts';

/** The lines that a reader sees, with list numbers, and with a dot for each step of indentation. */
function linesOf(html: string): string[] {
  const counters: number[] = [];
  return html
    .replaceAll('\u2003\u2003', '·')
    .replace(/\s+/g, ' ')
    .replace(/<ol(?: start="(\d+)")?>|<ul>|<\/[ou]l>|<li> ?(?:<p>)?/g, (tag, start = '1') => {
      if (tag.startsWith('</')) counters.pop();
      else if (!tag.startsWith('<li')) counters.push(tag === '<ul>' ? NaN : Number(start));
      else {
        const number = counters.pop() ?? NaN;
        counters.push(number + 1);
        return `\n${'·'.repeat(counters.length - 1)}${Number.isNaN(number) ? '-' : `${number}.`} `;
      }
      return '\n';
    })
    .replaceAll('<pre>', '\nCODE ')
    .replace(/<\/?(p|br|div|h\d)\b[^>]*>/g, '\n')
    .replace(/<[^>]+>/g, '')
    .split('\n')
    .map((line) => line.trim())
    .filter(Boolean);
}

const inDocument = (source: string): string[] => linesOf(renderMarkup('markdown', source).body);
const inAnnouncement = (source: string): string[] => linesOf(compileMarkdown(() => source, ['user_id'])({}));

const LONG = 'We keep the logs of every request for thirty days, as is set out in';

test.each([
  '1. Scope\n2. Data\n4. Logs\n5. Law',
  '3. Three\n2. Two\n2. Two again\n0. None',
  '1. One\n1. One again\n2. Two',
  '1.1 You agree.\n1.2 We agree.',
  '1.1. You agree\n1.2. We agree\n1.2.1 All agree',
  `1.1 ${LONG} law\n1.2 ${LONG} law\n1.4 ${LONG} law`,
  `1.1 ${LONG} law, and\n1.2 not abuse anyone`,
  `${LONG} law\n2.1 The only clause`,
  '1. Scope\n1.1 First\n1.2 Second\n2. Data\n2.1 Third',
  'You must not\n(a) spam, or\n(b) abuse',
  `${LONG} either\n(a) ${LONG} law, or\n(b) a contract`,
  'a) one\nb) two\naa) three',
  'i. one\nii. two\niv. four',
  'A. One\nB. Two\nIV. Four',
  'а) один\nб) два',
  '§ 3 Haftung\n§ 4 Recht\n(1) Es gilt\n(2) Sonst',
  'Article 1 Scope\nArticle 3 Data',
  '第1条 目的\n第2条 定義',
  '1) One\n2) Two\n4) Four',
  '01. One\n02. Two\n10. Ten',
  '1. One\n1a. Inserted\n2. Two',
  'As follows:\n3. Three\n4. Four',
  '2018. That was the year.',
  'Example Ltd\n12 High Street\nLondon N1 1AA\nhelp@example.org',
  `Controller: ${LONG} law\nPhone: 123`,
  `${LONG} a letter to:\nExample Ltd\nLondon`,
  '• one\n• two',
])('numbers and lines stay as written: %j', (source) => {
  expect(inDocument(source)).toEqual(source.split('\n'));
  expect(inDocument(source.replaceAll('\n', '\r\n'))).toEqual(source.split('\n'));
  expect(inAnnouncement(source)).toEqual(source.split('\n'));
});

test.each([
  `${LONG}\nthe law that applies to us.`,
  `${LONG} the\nGeneral Data Protection Regulation.`,
  `${LONG} law.\nWe then delete them.`,
  `${LONG} clause\n4.2 of these terms.`,
  `1.1 ${LONG} clause\n4.2 of these terms.`,
  `${LONG}\n§ 5 TMG and elsewhere.`,
  `${LONG}\nArticle 6(1) of the GDPR.`,
  `${LONG} point\n(a) above.`,
  `${LONG} a law of\n2018. It still applies.`,
  `${LONG} clause\n7. It still applies.`,
  'Short lines that were\nwrapped by somebody in\nLondon still flow.',
  'Wir speichern die Protokolle aller Anfragen dreißig Tage lang, und die\nDaten werden danach gelöscht.',
])('wrapped prose is one paragraph: %j', (source) => {
  expect(inDocument(source)).toEqual([source.replaceAll('\n', ' ')]);
});

test.each([
  ['1. A\n   1. B\n   3. C\n4. D', ['1. A', '·1. B', '·3. C', '4. D']],
  ['1. A\n\n2. B\n\n4. C', ['1. A', '2. B', '4. C']],
  ['1) A\n   1) B\n   3) C\n2) D', ['1) A', '·1) B', '·3) C', '2) D']],
  ['1) A\n   - B\n2)\n3) C', ['1) A', '- B', '2)', '3) C']],
  ['- A\n  1) B\n  2) C', ['- A', '1) B', '2) C']],
  ['> 1. A\n> 3. B', ['1. A', '3. B']],
  ['**1.1** A\n**1.2** b', ['1.1 A', '1.2 b']],
  ['1\\. A\n3\\. B', ['1. A', '3. B']],
  ['1.1 A  \n1.2 B\\\n1.3 C<br>\n1.4 D', ['1.1 A', '1.2 B', '1.3 C', '1.4 D']],
  ['1.1 A\n    (a) b\n        (i) c\n1.2 D', ['1.1 A', '·(a) b', '··(i) c', '1.2 D']],
  [
    '1.1 A\n\n    (a) *b*\n\n        (i) c\n\n\t(b) d\n\n1.2 E',
    ['1.1 A', '·(a) b', '··(i) c', '·(b) d', '1.2 E'],
  ],
  ['## Use\n\n    1.1 A\n    1.2 B\n## Law', ['Use', '·1.1 A', '·1.2 B', 'Law']],
  ['Text\n\n    1. A\n    3. B', ['Text', '1. A', '3. B']],
  ['1.1 A\n\n    It goes on here.', ['1.1 A', '·It goes on here.']],
  ['Please read the\n[Code of Conduct](https://example.org/c).', ['Please read the Code of Conduct.']],
  ['Example Ltd\n[example.org](https://example.org/a/rather/long/address)', ['Example Ltd', 'example.org']],
  ['Run:\n\n    herald doctor', ['Run:', 'CODE herald doctor']],
  ['```\n1.1 a\n```', ['CODE 1.1 a']],
  [`1.1 ${LONG}\nthe law.\n1.2 Next`, [`1.1 ${LONG} the law.`, '1.2 Next']],
])('nested, indented and marked-up clauses keep their shape: %j', (source, expected) => {
  expect(inDocument(source)).toEqual(expected);
});

test('a break that the author wrote is not doubled', () => {
  expect(renderMarkup('markdown', '(a) x<br>\n(b) y  \n(c) z').body.match(/<br/g)).toHaveLength(2);
});

test('a list written all as 1. is counted, with a warning that names its line', () => {
  const source = 'Rules:\n\n1. A\n1. B\n1. C';
  expect(inDocument(source)).toEqual(['Rules:', '1. A', '2. B', '3. C']);
  expect(clauseNotes(source).warnings).toEqual([expect.stringMatching(/line 3 .* shown as 1 to 3/)]);
  expect(clauseNotes('1. A\n\nText\n\n1. B\n2. C\n4. D').warnings).toEqual([]);
});

test('the comparison of two versions shows clause numbers, and a number that changed', () => {
  const compare = (before: string, after: string): string[] | undefined =>
    differenceOf(renderMarkup('markdown', before).body, renderMarkup('markdown', after).body)
      ?.flatMap(({ pieces }) => pieces)
      .map(({ change, text }) => `${change} ${text}`);
  expect(compare('1. Scope\n2. Data\n4. Logs', '1. Scope\n4. Logs')).toEqual(['removed 2. Data']);
  expect(compare('1. Scope\n3. Our logs', '1. Scope\n4. Our logs')).toEqual([
    'removed 3',
    'added 4',
    'kept . Our logs',
  ]);
  expect(compare('A', 'A\n\n<ol type="a" start="27"><li>B<ol type="I"><li value="14">C</ol></ol>')).toEqual([
    'added aa. B\nXIV. C',
  ]);
});
