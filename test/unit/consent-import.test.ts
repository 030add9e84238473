import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { readEntries } from '../../src/core/ledger/import/rows.ts';
import { KnownPolicies } from '../../src/core/ledger/policies.ts';

const published = (policy_id, ...versions) => [
  policy_id,
  versions.map((version) => ({ policy_id, version, hashes: [] })),
];
const read = (text, options = {}, policies = [published('terms', '1.0', '2.0')]) =>
  readEntries({ name: 'in.csv', bytes: Buffer.from(text) }, options, {
    policies: new KnownPolicies(new Map(policies)),
    serverName: 'example.org',
    now: new Date('2027-01-01'),
  });
const nameOf = ({ user_id }) => user_id.slice(1, -12);
const agreed = async (...args) => (await read(...args)).entries.map(nameOf);
/** Ann, Ben and so on, with these cells under this heading. */
const withColumn = (heading, ...cells) =>
  [
    `user,version,${heading}`,
    ...cells.map((cell, row) => `${['ann', 'ben', 'cy'][row] ?? `u${row}`},2.0,${cell}`),
  ].join('\n');

describe('a column that asks for agreement', () => {
  test.each([
    ['Yes', 'No'],
    ['Ja', 'Nein'],
    ['はい', 'いいえ'],
    ['Да', 'НЕТ'],
    ['1', '0'],
    ['t', 'f'],
    ['TRUE', 'FALSE'],
    ['✔️', '❌'],
    ['✓', ''],
    ['yes', 'n/a'],
    ['Strongly agree', 'Strongly disagree'],
    ['"Yes, I agree."', 'I don’t agree'],
    ['I have read and accept the terms of use', 'Declined'],
  ])('takes %j and skips %j', async (yes, no) => {
    const { entries, skipped } = await read(withColumn('I agree to the terms', yes, no));
    expect(entries).toMatchObject([{ user_id: '@ann:example.org', action: 'accept' }]);
    expect(skipped.said_no).toEqual([{ line: 3, user: 'ben' }]);
  });

  test.each([
    'Do you accept the Terms of Service and the Privacy Policy? *',
    '"I have read the terms,\nand I agree to them"',
    'terms_accepted',
    'Agreed (Y/N)',
    'Zustimmung',
    'status',
  ])('may be headed %j', async (heading) => {
    expect(await agreed(withColumn(heading, 'yes', 'no'))).toEqual(['ann']);
  });

  test.each([['No'], ['']])('gives no agreement if every row says %j', async (cell) => {
    const { entries, skipped } = await read(withColumn('I agree', cell, cell));
    expect([entries, skipped.said_no.length]).toEqual([[], 2]);
  });

  test.each([
    ['X', ''],
    ['Ndiyo', 'Hapana'],
    ['○', '×'],
    ['Y', 'T'],
    ['1', '2'],
    ['Agree', 'Neutral'],
  ])('asks about %j against %j, and then follows the options', async (yes, no) => {
    const text = withColumn('I agree', yes, no);
    await expect(read(text)).rejects.toThrow(/line \d: does .* mean yes or no\? .*--means-yes/);
    expect(await agreed(text, { means_yes: [yes], means_no: no ? [no] : [] })).toEqual(['ann']);
  });

  test('must say yes along with every other such column', async () => {
    const two = withColumn('I agree to the terms,I accept the privacy policy', 'y,y', 'y,n', 'n,y');
    expect(await agreed(two)).toEqual(['ann']);
    expect(await agreed(withColumn('action,accepted', 'accept,yes', 'accept,no'))).toEqual(['ann']);
  });

  test('does not hold back a withdrawal', async () => {
    const { entries } = await read(withColumn('action,I agree,date', 'withdraw,No,2026-01-01'));
    expect(entries).toMatchObject([{ action: 'withdraw' }]);
  });
});

describe('a column in doubt', () => {
  test.each([
    ['Opted out', 'No', 'Yes'],
    ['I do not agree', '', 'TRUE'],
    ['Widerspruch', 'Nein', 'Ja'],
    ['Has to accept', '0', '1'],
    ['Consent (1 = refused)', '0', '1'],
    ['Status (opt-out)', 'no', 'declined'],
  ])('%j is asked about, and --refused-column turns it round', async (heading, ...cells) => {
    const text = withColumn(heading, ...cells);
    await expect(read(text)).rejects.toThrow('--refused-column');
    expect(await agreed(text, { refused_column: [heading] })).toEqual(['ann']);
  });

  test.each([
    ['Elfogadom', 'Igen', 'Nem'],
    ['', 'Yes', 'No'],
    [
      '"By ticking this box, you confirm that you have read\nour ""Terms"" (see https://example.org)"',
      '✓',
      '',
    ],
    ['I agree to get the newsletter', 'yes', 'no'],
  ])('%j is asked about, and can be named by its number', async (heading, ...cells) => {
    const text = withColumn(heading, ...cells);
    await expect(read(text)).rejects.toThrow('might say who did not agree');
    expect(await agreed(text, { agreed_column: ['3'] })).toEqual(['ann']);
    expect(await agreed(text, { ignore_column: ['3'] })).toEqual(['ann', 'ben']);
  });

  test.each([
    ['one unknown word in every row', withColumn('Jibu', 'Hapana', 'Hapana'), '"Hapana" (line 2)'],
    ['yes in every row', withColumn('Kataa', 'Yes', 'Yes'), '--agreed-column "Kataa"'],
    ['an empty column', withColumn('Sahihi', '', ''), 'It is empty'],
    ['a cell past the header', 'user,version\nann,2.0\nben,2.0,No', 'column 3, which has no heading'],
    ['a note that says no', withColumn('notes', 'by post', 'refused to sign'), '"refused to sign" (line 3)'],
    ['a note that starts with no', withColumn('notes', '"Nein, danke"'), '"Nein, danke" (line 2)'],
    ['answers among the notes', withColumn('notes', 'Y', 'N'), '"N" (line 3)'],
    ['a second column of dates', withColumn('date,Peruttu', '2026-01-01,2026-02-01'), '"Peruttu"'],
    ['a column beside the action', withColumn('action,Jibu', 'accept,Hapana'), '"Jibu"'],
    ['a status of another kind', withColumn('status', 'active'), '--ignore-column "status"'],
    ['a column of withdrawals', withColumn('revoked by', '@a:b.org'), 'a row of its own'],
    ['a date of refusal', withColumn('Date (declined)', '2026-01-01'), 'people who do not agree'],
    ['a title about refusals', 'Users who declined\nuser,version\nann,2.0', 'line 1: the title'],
  ])('%s is asked about', (_name, text, message) => expect(read(text)).rejects.toThrow(message));

  test.each([
    [{ agreed_column: ['Jibo'] }, 'has no column "Jibo"'],
    [{ ignore_column: ['4'] }, 'a number up to 3'],
    [{ agreed_column: ['version'] }, 'holds no answers'],
    [{ agreed_column: ['3'], ignore_column: ['jibu'] }, 'both name'],
    [{ means_yes: ['x'], means_no: ['X'] }, 'cannot be both'],
    [{ refused_column: ['Jibu'] }, 'does "Agree"'],
  ])('%j settles nothing', (options, message) =>
    expect(read(withColumn('Jibu', 'Agree'), options)).rejects.toThrow(message),
  );

  test('no unknown word becomes an agreement, whatever its heading', async () => {
    const word = fc.string({ unit: fc.constantFrom(...'qzжкあんกش'), minLength: 1, maxLength: 6 });
    const heading = fc.oneof(word, fc.constantFrom('', 'I agree', 'status'));
    await fc.assert(
      fc.asyncProperty(heading, word, fc.nat(30), (head, cell, others) =>
        expect(read(withColumn(head, ...Array(others).fill('yes'), cell))).rejects.toThrow('--ignore-column'),
      ),
      { seed: 1, numRuns: 100 },
    );
  });
});

test.each([
  ['Email,Full name,Country,Notes', 'a@b.org,Ann No,NO,no issues', 'b@b.org,Ben,DE,'],
  ['Department,Team,admin', 'Sales,F,1', 'Sales,N,0'],
  ['Sähköposti,Osoite,', 'a@b.org,10.0.0.1,', ',::1,'],
  ['Etunimi', ...Array.from({ length: 25 }, (_, row) => `Nimi ${row}`)],
])('the harmless columns %j need no option', async (heading, ...cells) => {
  const { entries, answers } = await read(withColumn(heading, ...cells));
  expect(entries).toHaveLength(cells.length);
  expect(answers.ignored).toEqual(heading.split(',').filter(Boolean));
});

test('row numbers with no heading need no option', async () => {
  expect(await agreed(',user,version\n0,ann,2.0\n1,ben,2.0\n2,cy,2.0')).toHaveLength(3);
});

describe('empty cells', () => {
  const BLANKS = ['', 'NULL', '\\N', 'n/a', '-', '0', 'None'];
  test.each(BLANKS)('a version of %j is skipped, whatever the options', async (blank) => {
    for (const options of [{}, { version: '2.0' }, { allow_unknown: true }]) {
      const { entries, skipped } = await read(`user,version\nann,2.0\nben,${blank}`, options);
      expect([entries.map(nameOf), skipped.no_version]).toEqual([['ann'], [{ line: 3, user: 'ben' }]]);
    }
  });

  test.each([...BLANKS, '0000-00-00 00:00:00', '1970-01-01T00:00:00Z', '30.12.1899'])(
    'a time of %j is skipped, unless --allow-undated is given',
    async (blank) => {
      const text = `user,date\nben,${blank}\nann,2026-01-01`;
      const { entries, skipped } = await read(text, { version: '2.0' });
      expect([entries.map(nameOf), skipped.no_time]).toEqual([['ann'], [{ line: 2, user: 'ben' }]]);
      expect(await agreed(text, { version: '2.0', allow_undated: true })).toEqual(['ben', 'ann']);
    },
  );

  test('a no in place of a version or a time is a no', async () => {
    const text = 'user,version,date\nann,declined,2026-01-01\nben,2.0,No';
    expect((await read(text, { allow_unknown: true })).skipped.said_no).toHaveLength(2);
  });

  test('a version called 0 counts if it was published', async () => {
    expect(await agreed('user,version\nann,0', {}, [published('terms', '0')])).toEqual(['ann']);
  });

  test('a file with neither column takes the version from the option', async () => {
    const { entries } = await read('user\nann', { version: '2.0' });
    expect(entries).toMatchObject([{ version: '2.0', first: undefined }]);
  });

  test('a column that no row fills is asked about', async () => {
    const text = 'user,version\nann,\nben,';
    await expect(read(text, { version: '2.0' })).rejects.toThrow('--ignore-column "version"');
    expect(await agreed(text, { version: '2.0', ignore_column: ['version'] })).toHaveLength(2);
    await expect(read(withColumn('date', '', ''))).rejects.toThrow('--allow-undated');
  });

  test.each([
    ['ann,2.0,withdraw,NULL', 'needs a time'],
    ['ann,,withdraw,2026-01-01', 'needs a version'],
  ])('the withdrawal %j is refused, not skipped', (row, message) =>
    expect(read(`user,version,action,date\n${row}`)).rejects.toThrow(message),
  );
});

describe("Synapse's table of users", () => {
  const HASH = `$2b$12$${'a'.repeat(53)}`;
  const TABLE = [
    'name password_hash creation_ts admin consent_version consent_server_notice_sent deactivated consent_ts approved'.split(
      ' ',
    ),
    ['@ann:example.org', HASH, '1500000000', '1', '2.0', '', '0', '1700000000000', 'f'],
    ['@ben:example.org', HASH, '1500000000', '0', '', '2.0', '0', '', 't'],
    ['@old:example.org', HASH, '1500000000', '0', '1.0', '', '0', '', 't'],
    ['@gone:example.org', '', '1500000000', '0', '2018-05-25', '', '1', '', 't'],
  ];
  const joined = (delimiter, blank = '') =>
    TABLE.map((row) => row.map((cell) => cell || blank).join(delimiter)).join('\n');

  test.each([
    ['CSV', joined(',')],
    ['CSV with its headings in capitals', joined(',').replace(/.*/, (header) => header.toUpperCase())],
    ["COPY's text", joined('\t', '\\N')],
    ["psql's unaligned output", `${joined('|')}\n(4 rows)\n`],
  ])('is read from %s with no options', async (_name, text) => {
    const { entries, skipped } = await read(text, {}, [
      published('terms', '1'),
      published('privacy_policy', '2.0'),
    ]);
    const policy_id = 'privacy_policy';
    expect(entries).toMatchObject([
      { user_id: '@ann:example.org', policy_id, version: '2.0', first: 1_700_000_000_000 },
      { user_id: '@old:example.org', policy_id, version: '1.0', first: undefined },
      { user_id: '@gone:example.org', policy_id, version: '2018-05-25', deactivated: true },
    ]);
    expect(skipped).toEqual({
      said_no: [],
      no_time: [],
      no_version: [{ line: 3, user: '@ben:example.org' }],
    });
  });

  test("is read from psql's aligned output, whatever users posted as a version", async () => {
    const text = [
      '       name       | consent_version |  consent_ts   ',
      '------------------+-----------------+---------------',
      ' @ann:example.org | 2.0             | 1700000000000',
      ' @ben:example.org | 2.0            +| 1700000000000',
      '                  | x               | ',
      ' @cy:example.org  | a|"b            |              ',
      '(3 rows)',
      '',
    ].join('\n');
    const { entries, skipped } = await read(text);
    expect(entries.map(({ line, version }) => [line, version])).toEqual([
      [3, '2.0'],
      [6, 'a|"b'],
    ]);
    expect(skipped.no_version).toEqual([{ line: 4, user: '@ben:example.org' }]);
  });

  test('is not confused with a spreadsheet that has a date of its own', async () => {
    expect(await agreed('name,consent_version,date\nann,2.0,2026-01-01\nben,2.0,')).toEqual(['ann']);
  });

  test('never has a hash shown in an error', async () => {
    for (const text of [
      `user,version,pw\nann,2.0,${HASH}`,
      `user,version\n@ann ${HASH},2.0`,
      `user,version\nann,${HASH}`,
    ]) {
      const error = await read(text).catch((thrown) => thrown);
      expect(error.message).toContain('(password hash)');
      expect(error.message).not.toContain('aaaa');
    }
  });
});
