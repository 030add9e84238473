import { describeRun, rateOf, startContest, total, type Run } from './contest.ts';
import { progress, type Result, type Section } from './result.ts';

const PEER_CONCURRENCY = 8;

/** Herald at full pace against Synapse's own `send_server_notice`, taking turns so that drift hits both. */
export const measure: Section = async ({ quick }) => {
  const [rounds, size] = quick ? [1, 40] : [2, 80];
  const contest = await startContest('full');
  const { herald } = contest;
  const peer = contest.peer(PEER_CONCURRENCY);
  const runs: Record<string, Run[]> = {};
  const keep = (name: string, run: Run): void => void (runs[name] ??= []).push(run);
  const warmUp = async (group: string): Promise<void> => {
    await contest.addGroup(group, 16);
    for (const side of [peer, herald]) await side.send(group);
  };
  try {
    await warmUp('warm');
    for (let round = 1; round <= rounds; round++) {
      progress(`Round ${round} of ${rounds}, ${size} users a group`);
      await contest.addGroup(`cold${round}`, size);
      keep('peer first', await peer.send(`cold${round}`));
      keep('first', await herald.send(`cold${round}`));
      await contest.addGroup(`ready${round}`, size);
      keep('preparing', await herald.prepare(`ready${round}`));
      keep('prepared', await herald.send(`ready${round}`));
      for (let repeat = 0; repeat < 2; repeat++) {
        keep('peer again', await peer.send(`cold${round}`));
        keep('again', await herald.send(`cold${round}`));
      }
    }
    progress('With the second registration');
    await contest.useTagRegistration();
    await warmUp('rewarm');
    await contest.addGroup('second', size);
    keep('peer beside second', await peer.send('second'));
    keep('second', await herald.send('second'));
  } finally {
    await contest.stop();
  }
  const of = (name: string): Run => total(runs[name] ?? []);
  const row = (name: string, own: Run, other: Run, least?: number): Result => ({
    measure: name,
    result: `**${(rateOf(own) / rateOf(other)).toFixed(2)}x**: ${describeRun(own)}; peer ${describeRun(other)}`,
    ...(least && { target: `${least}x`, met: rateOf(own) / rateOf(other) >= least }),
  });
  return [
    row('First notice, rooms prepared', of('prepared'), of('peer first'), 3),
    { measure: 'Preparing those rooms', result: describeRun(of('preparing')) },
    row('First notice, nothing prepared', of('first'), of('peer first'), 1.15),
    row(
      'The same, with the second registration instead of the module',
      of('second'),
      of('peer beside second'),
    ),
    row('Room exists', of('again'), of('peer again'), 1.4),
  ];
};
