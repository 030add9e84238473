import { expect, test } from '@jest/globals';
import { describeTime, parseFutureTime } from '../../../src/text/time.ts';

const now = new Date('2027-01-10T12:00:00Z');
const parse = (text, options = {}) =>
  parseFutureTime(text, { name: '--at', now, zone: 'Europe/Paris', ...options }).toISOString();

test.each([
  ['2027-02-01T09:00:00Z', '2027-02-01T09:00:00.000Z'],
  ['2027-02-01T09:00:00.25-0530', '2027-02-01T14:30:00.250Z'],
  ['2027-02-01 09:00 UTC', '2027-02-01T09:00:00.000Z'],
  [' 2027-02-01  9:00 ', '2027-02-01T08:00:00.000Z'],
  ['2027/7/1 12:30 am', '2027-06-30T22:30:00.000Z'],
  ['2027-07-01 5:00 PM', '2027-07-01T15:00:00.000Z'],
  ['2027-10-31 02:30+01:00', '2027-10-31T01:30:00.000Z'],
  ['+2h', '2027-01-10T14:00:00.000Z'],
  ['+1h30m', '2027-01-10T13:30:00.000Z'],
  ['in 3d', '2027-01-13T12:00:00.000Z'],
  ['In 2 weeks', '2027-01-24T12:00:00.000Z'],
])('%s is %s', (text, instant) => expect(parse(text)).toBe(instant));

test('a date alone is the end of that day for a deadline, even today', () => {
  expect(parse('2027-01-10', { endOfDay: true })).toBe('2027-01-10T22:59:59.000Z');
});

test.each([
  ['01/02/2027', 'which is the day and which the month'],
  ['1.2.27 09:00', 'which is the day and which the month'],
  ['2027-02-01', 'has no time of day'],
  ['2027-02-30 09:00', 'is not a real date'],
  ['2027-02-01 13:00 am', 'is not a real date'],
  ['2027-03-28 02:30', 'the clocks skip it'],
  ['2027-10-31 02:30', 'Add +02:00 or +01:00'],
  ['2027-01-10 12:59', 'has passed'],
  ['+0s', 'has passed'],
  ['+1M', 'has the unit M'],
  ['+999999999w', 'years away'],
  ['2027-02-01 09:00 CST', 'not a time that Herald can read'],
  ['', 'not a time that Herald can read'],
])('"%s" is refused', (text, problem) => expect(() => parse(text)).toThrow(problem));

test('a time is shown with its weekday and zone, and in UTC', () => {
  expect(describeTime(now, 'Asia/Tokyo')).toBe(
    'Sun 2027-01-10 21:00:00 Asia/Tokyo (2027-01-10 12:00:00 UTC)',
  );
});
