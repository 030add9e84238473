import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { requestJson, successOf, waitFor } from '../harness/index.ts';
import type { Action } from '../harness/proxy.ts';
import { answerWith, holdRequest, STEP_NAMES, STEPS } from './traps.ts';
import { PATIENCE, statusOf, type Fault, type World } from './workload.ts';

const PAGE = '<html><body><h1>Back soon</h1></body></html>';
const matrixError = (status: number, errcode: string, more = {}): Action => ({
  status,
  body: { errcode, error: 'Injected', ...more },
});

const BAD_ANSWERS: Action[] = [
  'hang',
  'cut reply',
  matrixError(429, 'M_LIMIT_EXCEEDED', { retry_after_ms: 300 }),
  matrixError(500, 'M_UNKNOWN'),
  { status: 502, body: PAGE },
  { status: 404, body: PAGE },
  { status: 200, body: PAGE },
];

/** The notice must fail and say why, and the user's next one must still go out. */
async function doom({ proxy, herald, work, random }: World, answer: Action, errcode: string): Promise<void> {
  const trap = answerWith(proxy, ({ body }) => body.includes('Doomed'), answer);
  await successOf(herald.api('POST', '/notices', { body: 'Doomed', users: [random.pick(work.users).id] }));
  work.doomed++;
  await work.start();
  await trap.sprung();
  await work.finish();
  const { setbacks } = await statusOf(herald);
  assert.ok(setbacks.some(({ state, reason }) => state === 'failed' && reason.includes(errcode)));
  assert.ok((await herald.cli('status')).stdout.includes(errcode), '`herald status` gives no reason');
  await waitFor(async () => {
    const { body } = await requestJson<string>('GET', `${herald.internalUrl}/metrics`);
    assert.ok(body.includes(`herald_deliveries{state="failed"} ${work.doomed}\n`), 'no count in the metrics');
    assert.ok(
      new RegExp(`^herald_.*reason="${errcode}".* [1-9]`, 'm').test(body),
      'no reason in the metrics',
    );
  });
}

export const REPLIES = {
  // No reply to a create ever arrives, so every room has to be found again.
  async 'lose-replies'({ proxy, work }) {
    const traps = STEP_NAMES.map((step) =>
      answerWith(proxy, STEPS[step], 'drop reply', step === 'create' ? Infinity : 2),
    );
    await work.start();
    await work.finish();
    for (const trap of traps) await trap.sprung();
  },

  async 'bad-answers'({ proxy, work, random }) {
    // At most one each on create and invite, so that no delivery meets enough of them to give up.
    const traps = random
      .shuffled(BAD_ANSWERS)
      .map((answer, index) => answerWith(proxy, STEPS[STEP_NAMES[index] ?? 'send'], answer, 1));
    await work.start();
    for (const trap of traps) await trap.sprung();
  },

  // What Synapse's workers answer to a path that is not theirs. It says nothing about the room.
  async misrouted({ proxy, work }) {
    const trap = answerWith(
      proxy,
      ({ path }) => path.includes('/rooms/'),
      matrixError(404, 'M_UNRECOGNIZED'),
    );
    await work.start();
    await trap.sprung();
    // Long enough for a look at the room to be misrouted too.
    await sleep(500);
    trap.release();
  },

  // The first try reaches the homeserver after the retry and the notices that follow it.
  async 'late-request'({ proxy, work, random, note }) {
    const step = random.pick(STEP_NAMES);
    const trap = holdRequest(proxy, STEPS[step]);
    await work.start();
    await trap.sprung();
    await work.finish();
    trap.release();
    await work.announce();
    note(step);
  },

  async 'revoked-token'({ proxy, herald, work, random }) {
    const held = holdRequest(proxy, STEPS[random.pick(STEP_NAMES)]);
    let revoked = true;
    proxy.add(() => revoked && held.hits > 0 && 'spoil token');
    await work.start();
    await held.sprung();
    held.release();
    await waitFor(async () => {
      const { status, body } = await requestJson('GET', `${herald.internalUrl}/health`);
      return status === 503 && JSON.stringify(body).includes('M_UNKNOWN_TOKEN');
    }, PATIENCE);
    revoked = false;
  },

  'refused-for-good': (world) => doom(world, matrixError(400, 'M_BAD_JSON'), 'M_BAD_JSON'),
  'failing-for-good': (world) => doom(world, matrixError(500, 'M_UNKNOWN'), 'M_UNKNOWN'),
} satisfies Record<string, Fault>;
