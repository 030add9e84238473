type Format = (when: Date | number) => string;

/** In UTC, since a page with no script cannot know the reader's time zone. */
export function datesIn(locale: string): { date: Format; time: Format } {
  const dates = new Intl.DateTimeFormat(locale, { dateStyle: 'long', timeZone: 'UTC' });
  const times = new Intl.DateTimeFormat(locale, { dateStyle: 'long', timeStyle: 'short', timeZone: 'UTC' });
  return { date: (when) => dates.format(when), time: (when) => `${times.format(when)} UTC` };
}
