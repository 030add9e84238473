import nunjucks from 'nunjucks';

const UTC = new Intl.DateTimeFormat('en-GB', { dateStyle: 'medium', timeStyle: 'short', timeZone: 'UTC' });

/** What the console's templates can do with a value. */
export const FILTERS = {
  number: (value: number | undefined): string => (value ?? 0).toLocaleString('en'),

  /** As in `{{ 3 | count("person", "people") }}`. */
  count: (value: number, one: string, many = `${one}s`): string =>
    `${value.toLocaleString('en')} ${value === 1 ? one : many}`,

  /** Rounded down, so that 100% means everyone. */
  percent: (part: number, whole: number): string =>
    whole > 0 ? `${Math.floor((1000 * part) / whole) / 10}%` : '–',

  /** In UTC, which the script turns into the reader's own zone. */
  time(value: Date | string | null | undefined): nunjucks.runtime.SafeString | string {
    if (!value) return '–';
    const time = new Date(value);
    return new nunjucks.runtime.SafeString(
      `<time datetime="${time.toISOString()}">${UTC.format(time)} UTC</time>`,
    );
  },
};
