import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { differenceOf } from '../../src/web/consent/difference.ts';

const MARKS = { kept: ['', ''], removed: ['[-', '-]'], added: ['{+', '+}'] };
const marked = (before, after) =>
  differenceOf(before, after)?.map(
    ({ heading, pieces }) =>
      (heading ? `${heading}: ` : '') + pieces.map(({ change, text }) => MARKS[change].join(text)).join(''),
  );

test.each([
  ['formatting alone', '<p>One  <b>two</b></p>', '<ul><li>One\ntwo</li></ul>', []],
  [
    'a word',
    '<h2>Logs</h2><p>Kept 7 days.</p>',
    '<h2>Logs</h2><p>Kept 9 days.</p>',
    ['Logs: Kept [-7 -]{+9 +}days.'],
  ],
  [
    'an Arabic word',
    '<p>نحتفظ بها لمدة شهر</p>',
    '<p>نحتفظ بها لمدة شهرين</p>',
    ['نحتفظ بها لمدة [-شهر-]{+شهرين+}'],
  ],
  ['Chinese', '<p>我们保留七天</p>', '<p>我们保留九天</p>', ['我们保留[-七-]{+九+}天']],
  [
    'a rewrite',
    '<p>We sell the data.</p>',
    '<p>Nothing leaves the server.</p>',
    ['[-We sell the data.-]\n{+Nothing leaves the server.+}'],
  ],
  ['a dropped section', '<p>A</p><h2>B</h2><p>C</p>', '<p>A</p>', ['[-B\nC-]']],
  [
    'a table cell',
    '<tr><td>Logs</td><td>7</td></tr>',
    '<tr><td>Logs</td><td>9</td></tr>',
    ['Logs · [-7-]{+9+}'],
  ],
  [
    "a link's target",
    '<a href="https://a.example">Us</a>',
    '<a href="https://b.example">Us</a>',
    ['Us (https://[-a-]{+b+}.example)'],
  ],
])('a change of %s is marked as a reader would mark it', (_name, before, after, expected) => {
  expect(marked(before, after)).toEqual(expected);
});

test('no word of a changed paragraph is lost or invented', () => {
  const words = fc.array(fc.constantFrom('a', 'bb', 'é,', 'شهر', '天', '(c)'), {
    minLength: 1,
    maxLength: 12,
  });
  fc.assert(
    fc.property(words, words, (before, after) => {
      fc.pre(before.join() !== after.join());
      const [{ pieces }] = differenceOf(before.join(' '), after.join(' '));
      const without = (side) =>
        pieces.map(({ change, text }) => (change === side ? '' : text.replace(/\s/g, ''))).join('');
      expect([without('added'), without('removed')]).toEqual([before.join(''), after.join('')]);
    }),
    { seed: 1 },
  );
});

test('texts that are too long, or differ in too much, are not compared', () => {
  const long = `<p>${'word '.repeat(200_000)}</p>`;
  expect(differenceOf(long, long)).toBeUndefined();
  expect(differenceOf('<p>Short</p>', `<p>${'word '.repeat(21_000)}</p>`)).toBeUndefined();
});
