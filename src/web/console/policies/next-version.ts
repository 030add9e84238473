import { compareVersions } from '../../../core/policies/index.ts';

const DATE = /^(\D*)\d{4}([-._]?)[01]\d\2[0-3]\d$/;
const YEAR_FIRST = /^\D*20\d\d/;

/** A number to suggest after `last`, in the same style, that is not `taken` and comes before `scheduled`. */
export function nextVersion(last: string, taken: string[], today: Date, scheduled?: string): string {
  const fits = (version: string): boolean =>
    compareVersions(version, last) > 0 &&
    !taken.some((each) => compareVersions(each, version) === 0) &&
    (scheduled === undefined || compareVersions(version, scheduled) < 0);
  const usual = candidatesAfter(last, today).find(fits);
  if (usual) return usual;
  let count = 1;
  while (taken.includes(`${last}.${count}`)) count++;
  return `${last}.${count}`;
}

function candidatesAfter(last: string, today: Date): string[] {
  const [year = '', month, day] = today.toISOString().split(/[-T]/);
  const [date, prefix, separator] = DATE.exec(last) ?? [];
  if (date) return [`${prefix}${[year, month, day].join(separator)}`];
  const raised = (digits: string): string => String(BigInt(digits) + 1n).padStart(digits.length, '0');
  const minor = last.replace(/\d+(?=\D*$)/, raised);
  if (YEAR_FIRST.test(last)) {
    const thisYear = last.replace(/20\d\d/, year).replace(/-\d\d$/, `-${month}`);
    return /^\D*\d{4}\D*$/.test(last) ? [thisYear] : [thisYear, minor];
  }
  let index = 0;
  return [last.replace(/\d+/g, (digits) => (index++ === 0 ? raised(digits) : '0')), minor];
}
