import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { markAsText, unmark } from '../../../src/text/csv/cell.ts';
import { readTime } from '../../../src/text/csv/time.ts';
import { openCsv } from '../../../src/text/csv/read.ts';

const shape = { columns: { user_id: ['user'], comment: [] }, required: ['user_id'], plainList: true };
const read = async (content) =>
  openCsv({ name: 'list.csv', bytes: Buffer.from(content) }, shape).map(({ line, cells }) => [
    line,
    ...Object.values(cells),
  ]);

describe('reading CSV', () => {
  const TEXT = 'user_id,comment\nann,café\n';
  test.each([
    ['a byte-order mark', `\uFEFF${TEXT}`, 2],
    ['UTF-16 and tabs', iconv.encode(TEXT.replaceAll(',', '\t'), 'utf-16'), 2],
    ['Windows-1252 and CRLF', iconv.encode(TEXT.replaceAll('\n', '\r\n'), 'windows-1252'), 2],
    ['a sep= line', 'sep=;\nuser_id;comment\nann;café', 3],
    ['a title and empty rows', 'Signed, "2026;\n;\nUser ID ; COMMENT;\n\n;;\n ann ; "café" ;\n;\n', 6],
    ['a title that could be a heading', 'User\nuser_id,comment\nann,café', 3],
    ['a Markdown code fence', `\`\`\`csv\n${TEXT}\`\`\`\n`, 3],
    ['cells marked as text', 'comment,user\n="café",\'ann', 2],
  ])('a file with %s gives the row and its line', async (_name, content, line) => {
    expect(await read(content)).toEqual([[line, 'ann', 'café']]);
  });

  test('a cell of several lines does not put later line numbers out', async () => {
    expect(await read('user_id,comment\r\nann,"a\r\n\r\nb"\r\n\r\nbob,')).toEqual([
      [2, 'ann', 'a\n\nb'],
      [6, 'bob'],
    ]);
  });

  test('a plain list loses nobody, not even above a user called "user"', async () => {
    expect(await read('ann\nuser\n\n@user:id')).toEqual([
      [1, 'ann'],
      [2, 'user'],
      [4, '@user:id'],
    ]);
  });

  test.each([
    ['user_id,comment\nann,a\nbob,"b\ncy,c\n', 'line 3: a quotation mark'],
    ['user_id,comment\nann,5" disk\n', 'line 2: a quotation mark'],
    ['user_id,comment\n\nann,1,10', 'line 3: the row has more cells'],
    ['user_id\n#NAME?', 'line 2: user_id is "#NAME?"'],
    ['user_id,User ID\na,b', 'two columns'],
    ['user_id,coment\na,b', '"coment" meant as comment'],
    [' \n', 'is empty'],
  ])('%j is refused', (content, message) => expect(read(content)).rejects.toThrow(message));

  test('a file past the limits is refused', async () => {
    await expect(read('a\n'.repeat(100_001))).rejects.toThrow('line 100001: the limit is 100,000 rows');
    await expect(read('a'.repeat(70_000))).rejects.toThrow('over 64 KiB');
  });
});

test('marked text starts no formula under any delimiter, and reads back the same', () => {
  const text = fc.string({ unit: fc.constantFrom(...'=+-@\'";\t\n a1.0'), maxLength: 8 });
  fc.assert(
    fc.property(text, (value) => {
      expect(markAsText(value)).not.toMatch(/(^|[;\t\n])[ ]*[=+\-@]/);
      expect(unmark(markAsText(value))).toBe(value);
    }),
    { seed: 1, numRuns: 2000 },
  );
  expect(['1.10', '007', '2026-03', 'mar-1', '2', 'v1.0'].map(markAsText).join(' ')).toBe(
    "'1.10 '007 '2026-03 'mar-1 2 v1.0",
  );
});

describe('reading times', () => {
  const berlin = { time_zone: 'Europe/Berlin' };
  test.each([
    ['2026-03-04T10:00:00.123456+0130', {}, '2026-03-04T08:30:00.123Z'],
    ['2026-03-04 10:00:00-05', berlin, '2026-03-04T15:00:00Z'],
    ['2026-03-04 10:00:00 UTC', { date_order: 'dmy' }, '2026-03-04T10:00:00Z'],
    ['04.07.26 10:00', { ...berlin, date_order: 'dmy' }, '2026-07-04T08:00:00Z'],
    ['3/4/2026 12:05 AM', { time_zone: 'UTC', date_order: 'mdy' }, '2026-03-04T00:05:00Z'],
    ['13/03/2026', {}, '2026-03-13T00:00:00Z'],
    ['March 4, 2026', berlin, '2026-03-03T23:00:00Z'],
    ['1772618400', {}, '2026-03-04T10:00:00Z'],
    ['1772618400.123', {}, '2026-03-04T10:00:00.123Z'],
    ['1772618400123', {}, '2026-03-04T10:00:00.123Z'],
  ])('%s is read', (text, options, iso) => expect(readTime(text, options).first).toEqual(new Date(iso)));

  test.each([
    ['03/04/2026', {}, '--date-order dmy or mdy'],
    ['13/04/2026', { date_order: 'mdy' }, 'not a date in the order mdy'],
    ['2026-03-04 10:00', {}, '--time-zone'],
    ['2026-03-29 02:30', berlin, 'change of the clocks'],
    ['2026-10-25 02:30', berlin, 'change of the clocks'],
    ['2026-02-30', {}, 'not one that Herald can read'],
    ['2026-03-04', { time_zone: 'Mars' }, 'not a time zone'],
    ['1.77262E+12', {}, 'rounded by a spreadsheet'],
    ['46085,5', {}, 'day number'],
  ])('%s is refused', (text, options, message) => expect(() => readTime(text, options)).toThrow(message));
});
