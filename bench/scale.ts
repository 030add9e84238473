import type { Result, Section } from './result.ts';
import type { Idle } from './scale/idle.ts';
import { runAt, type Run, type Timed } from './scale/run.ts';

const POLL_SECONDS = 5;
const GROWING: [Timed, string][] = [
  ['firstSync', 'First sync'],
  ['publish', 'Publish, until every delivery is queued'],
  ['status', 'Status, with a delivery for everyone'],
  ['policyStatus', 'Policy status, 85% having agreed'],
  ['export', '`herald consent export`'],
];

const number = (value: number): string => value.toLocaleString('en');
const time = (seconds: number): string => `${seconds.toFixed(seconds < 10 ? 2 : 1)} s`;

export const measure: Section = async ({ quick }) => {
  const size = quick ? 100_000 : 1_000_000;
  const small = await runAt(size / 10);
  const large = await runAt(size, quick ? 15 : 60);
  const both = `${number(size / 10)} and ${number(size)} accounts`;
  return [
    ...GROWING.map(([key, name]) => ({
      measure: `${name}, at ${both}`,
      result: `${time(small[key])} and ${time(large[key])}: ${(large[key] / small[key]).toFixed(1)}x`,
      target: 'at most 12x',
      met: large[key] <= 12 * small[key],
    })),
    {
      measure: `Herald's peak memory, at ${both}`,
      result: `${small.megabytes.toFixed(0)} MB and ${large.megabytes.toFixed(0)} MB`,
      target: 'under 250 MB',
      met: Math.max(small.megabytes, large.megabytes) < 250,
    },
    {
      measure: `Publish to first notice, at ${number(size)} accounts`,
      result: time(large.firstNotice),
      target: 'under 2 s',
      met: large.firstNotice < 2,
    },
    ...consoleRows(large.console!, size),
    ...idleRows(large.idle!, size),
  ];
};

function consoleRows({ agreed, behind }: NonNullable<Run['console']>, size: number): Result[] {
  const cases = `at ${number(size)} accounts with a delivery each: 85% having agreed, and nobody`;
  const filters = [agreed.filter, behind.filter];
  return [
    {
      measure: `The console's first chart after a start, ${cases}`,
      result: `${time(agreed.chart)} and ${time(behind.chart)}`,
      target: 'under 2 s',
      met: Math.max(agreed.chart, behind.chart) < 2,
    },
    {
      measure: `The console's slowest filter that matches nobody, ${cases}`,
      result: filters.map(({ seconds, query }) => `${time(seconds)} (\`${query}\`)`).join(' and '),
      target: 'under 2 s',
      met: filters.every(({ seconds }) => seconds < 2),
    },
  ];
}

function idleRows(idle: Idle, size: number): Result[] {
  const { herald, ownQueries, sourceQueries, fullScans, userRowsRead, seconds } = idle;
  const total = herald + ownQueries + sourceQueries;
  const percent = (value: number): string => `${value.toFixed(2)}%`;
  const perPoll = Math.round((userRowsRead * POLL_SECONDS) / seconds);
  return [
    {
      measure: `Idle for ${seconds} s at ${number(size)} accounts, with a notice to everyone paused`,
      result: `${percent(total)} of a core: Herald ${percent(herald)}, its database ${percent(ownQueries)}, the homeserver's ${percent(sourceQueries)}`,
      target: 'under 1%',
      met: total < 1,
    },
    {
      measure: "Reads of the homeserver's tables while idle",
      result: `${fullScans} full scans; ${number(perPoll)} rows of \`users\` per poll`,
      target: 'no full scan',
      // No rows at all would mean that nothing was polled, or nothing counted.
      met: fullScans === 0 && perPoll > 0 && userRowsRead < size,
    },
  ];
}
