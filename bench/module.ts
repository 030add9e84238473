import { randomInt } from 'node:crypto';
import { timeCallback } from './module/callback.ts';
import { ChatServer, type SetUp } from './module/chat-server.ts';
import { progress, type Result, type Section } from './result.ts';
import { cpuSeconds } from './usage.ts';

const SET_UPS: Record<SetUp, string> = {
  none: 'no appservice',
  main: 'main registration',
  both: 'both registrations',
  module: 'main registration and module',
};
// Two processes with the same config differ a little, so each round has new ones, and the spread shows that too.
const ROUNDS = 5;
/** Student's t at 95%, for that many rounds. */
const T_95 = 2.776;
const WARM_UP = 12;
const TARGET = 1.03;

/** Synapse's CPU per ordinary chat message, with each way of connecting Herald and no notice going out. */
export const measure: Section = async ({ quick }) => {
  // Or each Python process lays out its dictionaries differently, which changes its speed.
  process.env.PYTHONHASHSEED = '1';
  const setUps = Object.keys(SET_UPS) as SetUp[];
  const starting = await Promise.allSettled(setUps.map((setUp) => ChatServer.start(setUp)));
  try {
    const servers = starting.map((start) => {
      if (start.status === 'rejected') throw start.reason;
      return start.value;
    });
    await Promise.all(servers.map((server) => server.prepare()));
    const rounds: number[][] = [];
    while (rounds.length < ROUNDS) {
      if (rounds.length > 0) await Promise.all(servers.map((server) => server.restart()));
      await chat(servers, WARM_UP);
      rounds.push(await chat(servers, quick ? 20 : 96));
      progress(
        `Round ${rounds.length}: ${rounds
          .at(-1)!
          .map((each) => (each * 1000).toFixed(2))
          .join(', ')} ms`,
      );
    }
    const timesOf = (setUp: SetUp): number[] => rounds.map((round) => round[setUps.indexOf(setUp)]!);
    return [
      ...report(timesOf),
      ...(await timeCallback(servers[setUps.indexOf('module')]!, quick ? 40 : 100)),
    ];
  } finally {
    for (const start of starting) if (start.status === 'fulfilled') await start.value.stack.stop();
  }
};

/** Returns each server's CPU seconds per message. They take turns message by message, so noise falls on all alike. */
async function chat(servers: ChatServer[], messages: number): Promise<number[]> {
  const readCpu = (): number[] => servers.map(({ stack }) => cpuSeconds(stack.synapse.pid!)!);
  const before = readCpu();
  for (let sent = 0; sent < messages; sent++)
    for (const server of shuffled(servers)) await server.send('hello');
  return readCpu().map((after, index) => (after - before[index]!) / messages);
}

/** A server works on after it has replied, and slows the next. In a fixed order that would favour some. */
function shuffled(servers: ChatServer[]): ChatServer[] {
  const left = [...servers];
  return servers.flatMap(() => left.splice(randomInt(left.length), 1));
}

function report(timesOf: (setUp: SetUp) => number[]): Result[] {
  function compare(setUp: SetUp, base: SetUp): { ratio: number; text: string } {
    const ratios = timesOf(setUp).map((time, round) => time / timesOf(base)[round]!);
    const ratio = mean(ratios);
    const margin = T_95 * Math.sqrt(mean(ratios.map((each) => (each - ratio) ** 2)) / (ROUNDS - 1));
    return { ratio, text: `${ratio.toFixed(3)}x ± ${margin.toFixed(3)}` };
  }
  const rows = (Object.keys(SET_UPS) as SetUp[]).map((setUp) => ({
    measure: `Synapse's CPU per chat message, ${SET_UPS[setUp]}`,
    result: `${(mean(timesOf(setUp)) * 1000).toFixed(1)} ms${setUp === 'none' ? '' : `, ${compare(setUp, 'none').text}`}`,
  }));
  const { ratio, text } = compare('module', 'main');
  return [
    ...rows,
    {
      measure: 'With the module, against the main registration alone',
      result: `${text} (95% interval of ${ROUNDS} rounds)`,
      target: `at most ${TARGET}x`,
      met: ratio <= TARGET,
    },
  ];
}

function mean(values: number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}
