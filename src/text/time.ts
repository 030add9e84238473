import { DateTime, Duration } from 'luxon';
import { HeraldError } from '../runtime/errors.ts';

export interface TimeOptions {
  /** What errors call it, such as `--at`. */
  name: string;
  now: Date;
  /** Lets a date with no time mean the last second of that day, as a deadline does. */
  endOfDay?: boolean;
  /** The zone of a time with no offset. By default, this machine's. */
  zone?: string;
}

const UNITS = [
  [/^(s|secs?|seconds?)$/i, 'seconds'],
  // A capital M is a month to some.
  [/^(m|[Mm]ins?|[Mm]inutes?)$/, 'minutes'],
  [/^(h|hrs?|hours?)$/i, 'hours'],
  [/^(d|days?)$/i, 'days'],
  [/^(w|weeks?)$/i, 'weeks'],
] as const;

const RELATIVE = /^(?:\+ ?|in )((?:\d{1,9} ?[a-z]+ ?)+)$/i;
const ABSOLUTE =
  /^(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ](\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(am|pm)? ?(Z|UTC|GMT|[+-](?:0\d|1[0-4])(?::?[0-5]\d)?)?)?$/i;
const FORMS = 'Write it like 2030-01-31 09:00, 2030-01-31T09:00+01:00, +2h or "in 3d".';
const WALL_CLOCK = 'yyyy-MM-dd HH:mm:ss';
const MAX_YEARS = 100;

/** Reads a future time as a person types it, and refuses one that could mean two things. */
export function parseFutureTime(typed: string, options: TimeOptions): Date {
  const refuse = (problem: string): never => {
    throw new HeraldError(`${options.name}: "${typed}" ${problem}`);
  };
  const text = typed.trim().replace(/\s+/g, ' ');
  const amounts = RELATIVE.exec(text)?.[1];
  const now = options.now.getTime();
  const time = amounts ? now + durationOf(amounts, refuse) : instantOf(text, options, refuse);
  if (time <= now) {
    refuse(`has passed: it is now ${describeTime(options.now, options.zone)}. Give a later time.`);
  }
  if (time > DateTime.fromJSDate(options.now).plus({ years: MAX_YEARS }).toMillis()) {
    refuse(`is more than ${MAX_YEARS} years away. Give an earlier time.`);
  }
  return new Date(time);
}

/** Such as "Thu 2030-01-31 09:00:00 Europe/Paris (2030-01-31 08:00:00 UTC)". */
export function describeTime(time: Date, zone?: string): string {
  const local = DateTime.fromJSDate(time, { zone }).setLocale('en');
  const shown = local.toFormat(`ccc ${WALL_CLOCK}`);
  if (local.offset === 0) return `${shown} UTC`;
  return `${shown} ${local.zoneName} (${local.toUTC().toFormat(WALL_CLOCK)} UTC)`;
}

type Refuse = (problem: string) => never;

function durationOf(amounts: string, refuse: Refuse): number {
  let total = 0;
  for (const [, amount, word = ''] of amounts.matchAll(/(\d+) ?([a-z]+)/gi)) {
    const unit =
      UNITS.find(([spelling]) => spelling.test(word))?.[1] ??
      refuse(`has the unit ${word}. Use s, m (minutes), h, d or w, or give a date.`);
    total += Duration.fromObject({ [unit]: Number(amount) }).toMillis();
  }
  return total;
}

function instantOf(text: string, { endOfDay, zone }: TimeOptions, refuse: Refuse): number {
  if (/^\d\d?[-/.]\d\d?[-/.]\d/.test(text))
    refuse(`does not say which is the day and which the month. ${FORMS}`);
  const [, year, month, day, hour, minute, second = '0', fraction = '0', half, offset] =
    ABSOLUTE.exec(text) ?? refuse(`is not a time that Herald can read. ${FORMS}`);
  if (!hour && !endOfDay) refuse(`has no time of day. Add one, such as "${text} 09:00".`);
  const date = { year: Number(year), month: Number(month), day: Number(day) };
  const named = offset && `UTC${offset.replace(/^[a-z]+$/i, '').replace(/(\d\d)(\d\d)$/, '$1:$2')}`;
  const clock = {
    hour: half ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour),
    minute: Number(minute),
    second: Number(second),
    millisecond: Number(fraction.padEnd(3, '0').slice(0, 3)),
  };
  const fields = hour ? { ...date, ...clock } : date;
  const time = DateTime.fromObject(fields, { zone: named ?? zone });
  if (!time.isValid || (half && Number(hour) > 12)) refuse(`is not a real date and time. ${FORMS}`);
  if (!hour) return time.endOf('day').startOf('second').toMillis();

  if (time.toFormat(WALL_CLOCK) !== DateTime.fromObject(fields, { zone: 'UTC' }).toFormat(WALL_CLOCK)) {
    refuse(`does not exist in ${time.zoneName}, where the clocks skip it. Give another time.`);
  }
  const offsets = time.getPossibleOffsets().map((each) => each.toFormat('ZZ'));
  if (offsets.length > 1) {
    refuse(`comes twice in ${time.zoneName}, where the clocks go back. Add ${offsets.join(' or ')}.`);
  }
  return time.toMillis();
}
