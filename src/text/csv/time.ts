import { type DateObjectUnits, DateTime, FixedOffsetZone, Info, type Zone } from 'luxon';
import { HeraldError } from '../../runtime/errors.ts';
import { quoted } from './read.ts';

export const DATE_ORDERS = ['dmy', 'mdy', 'ymd'] as const;

export interface TimeOptions {
  date_order?: (typeof DATE_ORDERS)[number] | undefined;
  /** For times that name no zone. */
  time_zone?: string | undefined;
}

/** The first and last millisecond that a written time may mean: a date alone covers its whole day. */
export interface TimeSpan {
  first: Date;
  last: Date;
}

const CLOCK =
  /(?:T|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?\s*(?:(Z|UTC|GMT)?([+-]\d\d(?::?\d\d)?)?)$/i;
const MONTHS = Info.months('long', { locale: 'en' }).map((month) => month.toLowerCase());

/** Reads a time as people and spreadsheets write it, and refuses any that could mean two things. */
export function readTime(text: string, options: TimeOptions): TimeSpan {
  const refuse = (problem: string): never => {
    throw new HeraldError(`the time ${quoted(text)} ${problem}`);
  };
  if (text.length > 64) refuse(NOT_A_TIME);
  if (/^\d{9,10}$/.test(text)) return span(Number(text) * 1000, 1000);
  if (/^\d{9,10}\.\d+$/.test(text)) return span(Math.round(Number(text) * 1000), 1);
  if (/^\d{12,13}$/.test(text)) return span(Number(text), 1);
  if (/^\d[.,]\d+E\+?\d+$/i.test(text)) refuse('was rounded by a spreadsheet. Take it from the original.');
  if (/^\d{5}([.,]\d+)?$/.test(text)) refuse("is a spreadsheet's day number. Format the column as a date.");

  const clock = CLOCK.exec(text);
  const date = readDate(text.slice(0, clock?.index), options, refuse);
  const [, hours = '0', minutes = '0', seconds, fraction, half, utc, offset] = clock ?? [];
  const named = offset ? `UTC${offset.replace(/(\d\d)(\d\d)/, '$1:$2')}` : utc && 'UTC';
  const zone = named ?? options.time_zone ?? (clock ? refuse(NO_ZONE) : 'UTC');
  if (half && Number(hours) > 12) refuse(NOT_A_TIME);
  const hour = half ? (Number(hours) % 12) + (half.toLowerCase() === 'p' ? 12 : 0) : Number(hours);
  const millisecond = Number((fraction ?? '').padEnd(3, '0').slice(0, 3));
  const time = DateTime.fromObject(
    { ...date, hour, minute: Number(minutes), second: Number(seconds ?? 0), millisecond },
    { zone: zoneOf(zone) },
  );
  if (!time.isValid || time.year < 1970) refuse(NOT_A_TIME);
  if (!clock) return { first: time.toJSDate(), last: time.endOf('day').toJSDate() };
  if (time.hour !== hour || time.getPossibleOffsets().length > 1) {
    refuse(`falls in a change of the clocks in ${zone}. Add its offset, such as +01:00.`);
  }
  return span(time.toMillis(), fraction ? 1 : seconds ? 1000 : 60_000);
}

const NOT_A_TIME = 'is not one that Herald can read. Write it like 2026-03-31T14:30:00Z.';
const NO_ZONE = 'names no zone. Give --time-zone, such as UTC or Europe/Berlin.';

function zoneOf(name: string): Zone {
  const zone = FixedOffsetZone.parseSpecifier(name) ?? Info.normalizeZone(name);
  if (zone.isValid && zone.type !== 'system') return zone;
  throw new HeraldError(`${quoted(name)} is not a time zone. Give one such as UTC or Europe/Berlin.`);
}

function readDate(
  text: string,
  { date_order }: TimeOptions,
  refuse: (problem: string) => never,
): DateObjectUnits {
  const parts = text
    .toLowerCase()
    .replace(/^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /, '')
    .replace(/^(\d{4})(\d\d)(\d\d)$/, '$1-$2-$3')
    .replace(/(?<=\d)(st|nd|rd|th)\b/, '')
    .split(/[-/., ]+/);
  const isMonthName = (part: string): boolean => /^[a-z]{3,}$/.test(part);
  const numberOf = (part: string): number =>
    isMonthName(part) ? MONTHS.findIndex((month) => month.startsWith(part)) + 1 : Number(part);
  if (parts.length !== 3 || !parts.every((part) => /^(\d{1,2}|\d{4}|[a-z]{3,})$/.test(part)))
    refuse(NOT_A_TIME);

  const readings = DATE_ORDERS.flatMap((order) => {
    const [year = '', month = '', day = ''] = [...'ymd'].map((field) => parts[order.indexOf(field)]);
    if (isMonthName(year) || isMonthName(day) || year.length < 2 || day.length > 2) return [];
    const fullYear = Number(year) + (year.length === 2 ? 2000 : 0);
    const date = { year: fullYear, month: numberOf(month), day: Number(day) };
    return DateTime.fromObject(date, { zone: 'UTC' }).isValid ? [{ order, date }] : [];
  });
  const [first] = readings;
  if (!first) return refuse(NOT_A_TIME);
  const hasClearOrder = parts[0]?.length === 4 || (parts.some(isMonthName) && readings.length === 1);
  if (date_order && !hasClearOrder) {
    const chosen = readings.find(({ order }) => order === date_order);
    return chosen?.date ?? refuse(`is not a date in the order ${date_order}. Correct it, or --date-order.`);
  }
  const orders = readings.map(({ order }) => order).join(' or ');
  const isAmbiguous = new Set(readings.map(({ date }) => JSON.stringify(date))).size > 1;
  if (isAmbiguous) refuse(`could mean more than one day. Give --date-order ${orders}.`);
  return first.date;
}

function span(start: number, length: number): TimeSpan {
  return { first: new Date(start), last: new Date(start + length - 1) };
}
