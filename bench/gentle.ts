import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { successOf, type Synapse } from '../test/harness/index.ts';
import { rateOf, startContest, total, type Run } from './contest.ts';
import { percentile, progress, secondsFor, type Result, type Section } from './result.ts';

const BETWEEN_MESSAGES_MS = 200;

type Tallies = Record<'herald' | 'loop', { runs: Run[]; latencies: number[] }>;

/** Does `work` while a user chats, and adds to `into` the latency in ms of each message sent during the run. */
type Chat = (into: number[], work: () => Promise<Run | void>) => Promise<Run | void>;

async function chatOn(synapse: Synapse): Promise<Chat> {
  const user = await synapse.createUser('chatter', { userType: 'bot' });
  const { room_id } = await successOf(user.request<{ room_id: string }>('POST', '/createRoom', {}));
  const send = (): Promise<unknown> =>
    successOf(
      user.request('PUT', `/rooms/${room_id}/send/m.room.message/${randomUUID()}`, {
        msgtype: 'm.text',
        body: 'Hello',
      }),
    );
  for (let warming = 0; warming < 10; warming++) await send();
  return async (into, work) => {
    let done = false;
    const working = work().finally(() => (done = true));
    const sent: { at: number; latency: number }[] = [];
    while (!done) {
      sent.push({ at: Date.now(), latency: (await secondsFor(send)) * 1000 });
      // With a fixed pause, messages would keep meeting the same step of a delivery.
      await sleep(BETWEEN_MESSAGES_MS * (0.5 + Math.random()));
    }
    const run = await working;
    const end = run?.start ? run.start + run.seconds * 1000 : Infinity;
    into.push(...sent.filter(({ at }) => at < end).map(({ latency }) => latency));
    return run;
  };
}

/** Another user's send latency during a gentle broadcast, and its speed, against a one-at-a-time loop. */
export const measure: Section = async ({ quick }) => {
  const [rounds, size] = quick ? [1, 25] : [4, 40];
  const contest = await startContest('gentle');
  const idle: number[] = [];
  const cases = { 'first notice': tallies(), 'room exists': tallies() };
  try {
    const sides = { herald: contest.herald, loop: contest.peer(1) };
    const chats = { herald: await chatOn(sides.herald.synapse), loop: await chatOn(sides.loop.synapse) };
    await contest.addGroup('warm', 8);
    for (const side of Object.values(sides)) await side.send('warm');
    for (let round = 1; round <= rounds; round++) {
      progress(`Round ${round} of ${rounds}, ${size} users a group`);
      await contest.addGroup(`g${round}`, size);
      await chats.herald(idle, () => sleep(5000));
      // Each goes first in turn, so that drift hits both.
      const order = round % 2 ? (['loop', 'herald'] as const) : (['herald', 'loop'] as const);
      for (const name of ['first notice', 'room exists', 'room exists'] as const) {
        for (const side of order) {
          const { runs, latencies } = cases[name][side];
          const run = await chats[side](latencies, () => sides[side].send(`g${round}`));
          if (run) runs.push(run);
        }
      }
    }
  } finally {
    await contest.stop();
  }
  const { 'first notice': first, 'room exists': again } = cases;
  return [
    {
      ...latencyRow('first notice', first, idle),
      target: "at most the loop's",
      met: p95(first.herald.latencies) <= p95(first.loop.latencies),
    },
    speedRow(first),
    {
      ...latencyRow('room exists', again, idle),
      target: 'at most 2x',
      met: p95(again.herald.latencies) <= 2 * p95(idle),
    },
    speedRow(again),
  ];
};

function tallies(): Tallies {
  return { herald: { runs: [], latencies: [] }, loop: { runs: [], latencies: [] } };
}

function p95(latencies: number[]): number {
  return percentile(latencies, 0.95);
}

function latencyRow(name: string, { herald, loop }: Tallies, idle: number[]): Result {
  const times = (latencies: number[]): string => `${(p95(latencies) / p95(idle)).toFixed(2)}x`;
  const describe = (latencies: number[]): string =>
    `${p95(latencies).toFixed(0)} ms, median ${percentile(latencies, 0.5).toFixed(0)} ms, of ${latencies.length} sends`;
  return {
    measure: `Another user's p95 send latency, gentle, ${name}`,
    result:
      `**${times(herald.latencies)}** idle: ${describe(herald.latencies)}; ` +
      `loop ${times(loop.latencies)}: ${describe(loop.latencies)}; idle ${describe(idle)}`,
  };
}

function speedRow({ herald, loop }: Tallies): Result {
  const [own, other] = [rateOf(total(herald.runs)), rateOf(total(loop.runs))];
  return {
    measure: 'Speed meanwhile, against a one-at-a-time loop',
    result: `**${(own / other).toFixed(2)}x**: ${own.toFixed(1)}/s; loop ${other.toFixed(1)}/s`,
    target: '1x',
    met: own >= other,
  };
}
