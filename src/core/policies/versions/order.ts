/**
 * Text that sorts bytewise as versions sort naturally: 1.10 above 1.9, and v2 equal to 2. Words sort below
 * numbers. The ledger stores these keys: do not change them.
 */
export function versionKey(version: string): string {
  const bare = version.toLowerCase().replace(/^v(?=\d)/, '');
  return (bare.match(/\d+|\p{L}+/gu) ?? []).map(partKey).join(' ');
}

function partKey(part: string): string {
  if (!/^\d/.test(part)) return `a${part}`;
  const digits = part.replace(/^0+(?=\d)/, '');
  return `n${String(digits.length).padStart(3, '0')}${digits}`;
}

export function compareVersions(left: string, right: string): number {
  return Buffer.compare(Buffer.from(versionKey(left)), Buffer.from(versionKey(right)));
}

const YEAR = '(?:19|20)[0-9]{2}';
const DAY = '(?:0?[1-9]|[12][0-9]|3[01])';
// Such as 25.5.18, 18.04 or 04.18.
const SHORT_DATE = `${DAY}[.]${DAY}[.][0-9]{2}|[0-9]{2}[.]0[0-9]|0[0-9][.][0-9]{2}`;

/** The ways of numbering in which a higher key means a later version. */
const NUMBERINGS = [
  `(?!(?:${SHORT_DATE})$)[0-9]{1,3}(?:[.][0-9]{1,3})+`, // 2.1, 2.0.1
  '[0-9]{1,3}', // 3
  YEAR, // 2018
  `${YEAR}[-./_][0-9]{1,2}`, // 2018.05
  `${YEAR}[-./_][0-9]{1,2}[-./_][0-9]{1,2}`, // 2018-05-25
  `${YEAR}(?:0[1-9]|1[0-2])[0-3][0-9]`, // 20180525
];

/**
 * Matches the versions that are numbered in the same way as this one. Undefined if its numbers give no order, as with
 * 25.05.2018, 2.0-rc1 or a hash. Queries use `numbering_of`, and a test keeps the two alike.
 */
export function numberingOf(version: string): RegExp | undefined {
  const word = /^[a-z _-]*/i.exec(version)?.[0].toLowerCase();
  const start = !word || word === 'v' ? 'v?' : word;
  const patterns = NUMBERINGS.map((numbers) => new RegExp(`^${start}${numbers}$`, 'i'));
  return patterns.find((pattern) => pattern.test(version));
}

/**
 * Two published versions go by their order in `published`. Otherwise the numbers decide, if both are numbered in the
 * same way. Failing that, a published version is newer than one that is not.
 */
export function isNewer(version: string, than: string, published: string[]): boolean {
  const [left, right] = [published.indexOf(version), published.indexOf(than)];
  if (left >= 0 && right >= 0) return left > right;
  return numberingOf(than)?.test(version) ? compareVersions(version, than) > 0 : left >= 0;
}
