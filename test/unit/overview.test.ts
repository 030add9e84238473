import { expect, test } from '@jest/globals';
import { chartOf } from '../../src/web/console/overview/chart.ts';
import { SharedReading } from '../../src/web/console/overview/shared-reading.ts';

const DAY = 86_400_000;
const START = Date.UTC(2026, 0, 31, 23, 47, 13);

function chart(age, { accepted = 1, behind = 3, due } = {}) {
  return chartOf({
    published_at: new Date(START),
    counted_at: new Date(START + age),
    deadline: due === undefined ? null : new Date(START + due),
    history: [...Array(120).fill(0), accepted],
    accepted,
    behind,
  });
}

test('a chart has a few labels that tell its times apart, whether its version is a moment or decades old', () => {
  for (let age = 1; age < 30 * 365 * DAY; age *= 1.3) {
    const labels = chart(Math.round(age)).ticks.map(({ label }) => label);
    expect(labels.length).toBeGreaterThanOrEqual(1);
    expect(labels.length).toBeLessThanOrEqual(5);
    expect(labels.filter((label, index) => label === labels[index - 1])).toEqual([]);
  }
});

test('the line ends at the share who have accepted, even with nobody to ask or no time passed', () => {
  expect(chart(DAY).line).toMatch(/L100 75$/);
  expect(chart(DAY, { behind: 0 }).end).toEqual({ x: 100, y: 0 });
  expect(chart(0, { accepted: 0, behind: 0 }).end).toEqual({ x: 0, y: 100 });
});

test('a deadline is marked in its place, unless it is so far off that it would hide the line', () => {
  expect(chart(4 * DAY, { due: DAY }).deadline).toMatchObject({ x: 25, beyond: false });
  expect(chart(DAY, { due: 2 * DAY })).toMatchObject({ end: { x: 50 }, deadline: { x: 100, beyond: false } });
  expect(chart(DAY, { due: 30 * DAY })).toMatchObject({ end: { x: 100 }, deadline: { beyond: true } });
});

function reading(takes) {
  const state = { time: 0, reads: 0, fails: false };
  const read = async () => {
    state.time += takes;
    if (state.fails) throw new Error('down');
    return ++state.reads;
  };
  return { state, shared: new SharedReading(read, 1000, () => state.time) };
}

test('open pages share one count, and a quick one is fresh again after a second', async () => {
  const { state, shared } = reading(5);
  expect(await Promise.all([shared.get(), shared.get(), shared.get()])).toEqual([1, 1, 1]);
  state.time += 1000;
  expect(await shared.get()).toBe(2);
});

test('a slow count takes a twentieth of the time at most, and one from long ago is not shown', async () => {
  const { state, shared } = reading(3000);
  for (; state.time < 600_000; state.time += 200) await shared.get();
  expect(state.reads).toBeGreaterThan(5);
  expect(state.reads).toBeLessThanOrEqual(10);
  state.time += DAY;
  const before = state.reads;
  expect(await shared.get()).toBe(before + 1);
});

test('a failed count is reported, and not kept', async () => {
  const { state, shared } = reading(5);
  state.fails = true;
  await expect(shared.get()).rejects.toThrow('down');
  state.fails = false;
  expect(await shared.get()).toBe(1);
});
