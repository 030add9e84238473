import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { successOf, type Synapse } from '../test/harness/index.ts';
import { rateOf, startContest, total, type Run, type Side } from './contest.ts';
import { percentile, progress, secondsFor, type Result, type Section } from './result.ts';

const BETWEEN_MESSAGES_MS = 200;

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
      await sleep(BETWEEN_MESSAGES_MS);
    }
    const run = await working;
    const end = run?.start ? run.start + run.seconds * 1000 : Infinity;
    into.push(...sent.filter(({ at }) => at < end).map(({ latency }) => latency));
    return run;
  };
}

/** Another user's send latency during a gentle broadcast, and its speed against a one-at-a-time loop. */
export const measure: Section = async ({ quick }) => {
  const [rounds, size] = quick ? [1, 25] : [2, 40];
  const contest = await startContest('gentle');
  const idle: number[] = [];
  const cases = { 'first notice': sides(), 'room exists': sides() };
  try {
    const [herald, loop] = [contest.herald, contest.peer(1)];
    const chats = new Map<Side, Chat>([
      [herald, await chatOn(herald.synapse)],
      [loop, await chatOn(loop.synapse)],
    ]);
    for (let round = 1; round <= rounds; round++) {
      progress(`Round ${round} of ${rounds}, ${size} users a group`);
      await contest.addGroup(`g${round}`, size);
      await chats.get(herald)?.(idle, () => sleep(quick ? 6000 : 10_000));
      for (const name of ['first notice', 'room exists', 'room exists', 'room exists'] as const) {
        for (const [side, kept] of [
          [loop, cases[name].loop],
          [herald, cases[name].herald],
        ] as const) {
          const run = await chats.get(side)?.(kept.latencies, () => side.send(`g${round}`));
          if (run) kept.runs.push(run);
        }
      }
    }
  } finally {
    await contest.stop();
  }
  const p95 = (latencies: number[]): number => percentile(latencies, 0.95);
  return Object.entries(cases).flatMap(([name, { herald, loop }]): Result[] => {
    const [own, other] = [rateOf(total(herald.runs)), rateOf(total(loop.runs))];
    const slowdown = p95(herald.latencies) / p95(idle);
    return [
      {
        measure: `Another user's p95 send latency, gentle, ${name}`,
        result: `**${slowdown.toFixed(2)}x** idle: ${p95(herald.latencies).toFixed(0)} ms of ${herald.latencies.length} sends, ${p95(idle).toFixed(0)} ms idle; ${p95(loop.latencies).toFixed(0)} ms during the loop`,
        target: 'at most 2x',
        met: slowdown <= 2,
      },
      {
        measure: `Speed meanwhile, against a one-at-a-time loop`,
        result: `**${(own / other).toFixed(2)}x**: ${own.toFixed(1)}/s; loop ${other.toFixed(1)}/s`,
        target: '1x',
        met: own >= other,
      },
    ];
  });
};

function sides(): Record<'herald' | 'loop', { runs: Run[]; latencies: number[] }> {
  return { herald: { runs: [], latencies: [] }, loop: { runs: [], latencies: [] } };
}
