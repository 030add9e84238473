/**
 * Text that sorts bytewise as versions sort naturally: 1.10 above 1.9, and v2 equal to 2. Words sort below
 * numbers, so an agreement to "draft" never counts for 1.0. The ledger stores these keys: do not change them.
 */
export function versionKey(version: string): string {
  const parts =
    version
      .toLowerCase()
      .replace(/^v(?=\d)/, '')
      .match(/\d+|\p{L}+/gu) ?? [];
  return parts.map(partKey).join(' ');
}

function partKey(part: string): string {
  if (!/^\d/.test(part)) return `a${part}`;
  const digits = part.replace(/^0+(?=\d)/, '');
  return `n${String(digits.length).padStart(3, '0')}${digits}`;
}

export function compareVersions(left: string, right: string): number {
  return Buffer.compare(Buffer.from(versionKey(left)), Buffer.from(versionKey(right)));
}
