import { expect, test } from '@jest/globals';
import { Pace } from '../../src/matrix/pace.ts';

/** Drives a pace against a homeserver that works on `workers` requests at once. Answers each request's limit. */
function drive(pace, { workers, seconds, service = 40, from = 0 }) {
  const limits = [];
  for (let now = from * 1000; now < (from + seconds) * 1000;) {
    const latency = service * Math.max(1, pace.limit / workers);
    limits.push(pace.limit);
    pace.note(latency, pace.limit, (now += latency / pace.limit));
  }
  return limits;
}

const share = (limits, fits) => limits.filter(fits).length / limits.length;

test.each([1, 4])('full keeps a homeserver of %i workers saturated, without flooding it', (workers) => {
  const limits = drive(new Pace('full'), { workers, seconds: 3600 });
  expect(share(limits, (limit) => limit >= 2 * workers)).toBeGreaterThan(0.99);
  expect((40 * Math.max(...new Set(limits))) / workers).toBeLessThan(1000);
});

test('full keeps a long queue on a quick homeserver, and a short one on a slow homeserver', () => {
  const quick = drive(new Pace('full'), { workers: 1, seconds: 600, service: 15 });
  expect(share(quick, (limit) => limit === 32)).toBeGreaterThan(0.99);
  const slow = drive(new Pace('full'), { workers: 1, seconds: 600, service: 200 });
  expect(Math.max(...new Set(slow))).toBe(8);
});

test('full backs off until sends take under a second once the homeserver slows down', () => {
  const pace = new Pace('full');
  drive(pace, { workers: 1, seconds: 30, service: 15 });
  drive(pace, { workers: 1, seconds: 30, from: 30, service: 100 });
  expect(pace.limit * 100).toBeLessThan(1000);
});

test('gentle sends one at a time to a single process, and as many as there are idle workers otherwise', () => {
  expect(
    share(drive(new Pace('gentle'), { workers: 1, seconds: 600 }), (limit) => limit === 1),
  ).toBeGreaterThan(0.98);
  expect(
    share(drive(new Pace('gentle'), { workers: 4, seconds: 1800 }), (limit) => limit >= 3 && limit <= 5),
  ).toBeGreaterThan(0.9);
});

test('gentle rests while the homeserver is busy, and stops resting once it recovers or stays that slow', () => {
  const pace = new Pace('gentle');
  drive(pace, { workers: 1, seconds: 10 });
  expect(pace.restAfter(100)).toBe(0);
  drive(pace, { workers: 1, seconds: 10, from: 10, service: 160 });
  expect(pace.restAfter(100)).toBeGreaterThan(250);
  expect(pace.overlapAfter(100)).toBeUndefined();
  drive(pace, { workers: 1, seconds: 5, from: 20 });
  expect(pace.restAfter(100)).toBe(0);
  drive(pace, { workers: 1, seconds: 3600, from: 25, service: 160 });
  expect(pace.restAfter(100)).toBe(0);
});
