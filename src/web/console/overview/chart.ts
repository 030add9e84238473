import { DateTime } from 'luxon';
import type { Acceptance } from './acceptance.ts';

const MIN_SPAN_MS = 60_000;
// A deadline further off than this many times the version's age would squeeze the line out of sight.
const MAX_STRETCH = 4;
const MAX_TICKS = 5;
const TABLE_ROWS = 10;
const DAY_MS = 86_400_000;
// No tick is labelled within this percentage of the right edge.
const EDGE = 4;

const SCALES = [
  { unit: 'second', within: 'minute', format: 'HH:mm:ss', steps: [30] },
  { unit: 'minute', within: 'hour', format: 'HH:mm', steps: [1, 2, 5, 10, 15, 30] },
  { unit: 'hour', within: 'day', format: 'HH:mm', steps: [1, 2, 3, 6, 12] },
  { unit: 'day', within: 'day', format: 'd LLL', steps: [1, 2, 4] },
  { unit: 'week', within: 'week', format: 'd LLL', steps: [1, 2, 3] },
  { unit: 'month', within: 'year', format: 'LLL yyyy', steps: [1, 2, 3, 6] },
  { unit: 'year', within: 'year', format: 'yyyy', steps: [1, 2, 5, 10, 100] },
] as const;

/** Places are percentages of the plot, from its top left corner. */
export interface Chart {
  line: string;
  area: string;
  end: { x: number; y: number };
  ticks: { x: number; label: string }[];
  /** `beyond` if it is past the right edge. */
  deadline: { x: number; beyond: boolean; label: string } | undefined;
  /** The same history, for those who cannot see the chart. */
  rows: { at: Date; accepted: number }[];
}

export function chartOf(acceptance: Acceptance): Chart {
  const { published_at, counted_at, deadline, history, accepted, behind } = acceptance;
  const start = published_at.getTime();
  const age = Math.max(0, counted_at.getTime() - start);
  const due = deadline ? deadline.getTime() - start : 0;
  const span = Math.max(MIN_SPAN_MS, age, due <= age * MAX_STRETCH ? due : 0);
  const xOf = (elapsed: number): number => round((100 * elapsed) / span);
  const yOf = (count: number): number => round(100 - (100 * count) / Math.max(1, accepted + behind));
  const steps = history.length - 1;
  const points = history.map((count, step) => ({ elapsed: (age * step) / steps, count }));
  const line = `M${points.map(({ elapsed, count }) => `${xOf(elapsed)} ${yOf(count)}`).join('L')}`;
  const format = Math.abs(due - age) < DAY_MS ? 'd LLL, HH:mm' : 'd LLL yyyy';
  return {
    line,
    area: `${line}V100H0Z`,
    end: { x: xOf(age), y: yOf(accepted) },
    ticks: ticksOf(start, span)
      .map(({ at, label }) => ({ x: xOf(at - start), label }))
      .filter(({ x }) => x >= 0 && x <= 100 - EDGE),
    deadline: deadline
      ? {
          x: xOf(Math.max(0, Math.min(due, span))),
          beyond: due > span,
          label: utc(+deadline).toFormat(format),
        }
      : undefined,
    rows: points
      .filter((_, step) => (step * TABLE_ROWS) % steps === 0)
      .map(({ elapsed, count }) => ({ at: new Date(start + elapsed), accepted: count })),
  };
}

/** Round times, from one at or before the start. */
function ticksOf(start: number, span: number): { at: number; label: string }[] {
  for (const { unit, within, format, steps } of SCALES) {
    const first = utc(start).startOf(within);
    const step = steps.find((each) => first.plus({ [unit]: each * MAX_TICKS }).toMillis() - +first >= span);
    if (!step) continue;
    const ticks = [];
    for (let time = first; +time <= start + span; time = time.plus({ [unit]: step })) {
      const isMidnight = unit === 'hour' && time.hour === 0;
      ticks.push({ at: +time, label: time.toFormat(isMidnight ? 'd LLL' : format) });
    }
    return ticks;
  }
  return [];
}

function utc(time: number): DateTime {
  return DateTime.fromMillis(time, { zone: 'UTC', locale: 'en' });
}

function round(value: number): number {
  return Math.round(value * 100) / 100;
}
