import { afterEach, beforeEach, expect, jest, test } from '@jest/globals';
import { Loop } from '../../src/jobs/loop.ts';
import { HomeserverError } from '../../src/matrix/error.ts';
import { Outage } from '../../src/runtime/errors.ts';

const at = (ms) => new Date(ms).toISOString();
const pass = (ms) => jest.advanceTimersByTimeAsync(ms);

beforeEach(() => void jest.useFakeTimers({ now: 0 }));
afterEach(() => void jest.useRealTimers());

/** Starts a task whose rounds end as listed, and succeed after that. */
function start(endings = [], settings = {}, isLeader = async () => true) {
  const [rounds, logged] = [[], []];
  async function run() {
    const ending = endings[rounds.push(Date.now()) - 1];
    if (ending instanceof Error) throw ending;
    return ending;
  }
  const log = { warn: (line) => logged.push(line), info: (line) => logged.push(line) };
  const task = { name: 'sweep', title: 'Sweeping', run, ...settings };
  const mayHaveWork = async () => settings.hasWork?.() ?? true;
  const loop = new Loop(task, { isLeader, mayHaveWork, usualPause: () => 500, clock: () => new Date(), log });
  loop.start();
  return { loop, rounds, logged };
}

function held() {
  let release;
  return { promise: new Promise((resolve) => (release = resolve)), release: () => release() };
}

test('a task pauses between rounds, for its own time if it has one, but not while it has more to do', async () => {
  const [usual, own] = [start([true]), start([], { everyMs: 800 })];
  await pass(1100);
  expect(usual.rounds).toEqual([0, 0, 500, 1000]);
  expect(own.rounds).toEqual([0, 800]);
});

test('an idle task runs when it has work or is woken, and otherwise within two minutes', async () => {
  let hasWork = false;
  const { loop, rounds } = start([], { hasWork: () => hasWork });
  await pass(1900);
  expect(rounds).toEqual([0]);
  expect(loop.report.last_success_at).toBe(at(1500));
  hasWork = true;
  await pass(200);
  hasWork = false;
  await pass(1000);
  loop.wake();
  await pass(59_000);
  expect(rounds).toEqual([0, 2000, 3100]);
  await pass(62_000);
  expect(rounds.length).toBeGreaterThan(3);
});

test('a task that failed or has more to do runs again, though no work is found for it', async () => {
  const { rounds } = start([new Error('broken'), 300, true], { hasWork: () => false });
  await pass(10_000);
  expect(rounds).toEqual([0, 1000, 1300, expect.closeTo(1300, -1)]);
});

test('a rest that a round asks for is not cut short', async () => {
  const { loop, rounds } = start([300, 0]);
  await pass(100);
  loop.wake();
  await pass(300);
  expect(rounds).toEqual([0, 300, expect.closeTo(300, -1)]);
});

test('waking ends a pause, and a wake during a round is not lost', async () => {
  const slow = held();
  const { loop, rounds } = start([false, slow.promise]);
  await pass(100);
  loop.wake();
  await pass(100);
  loop.wake();
  slow.release();
  await pass(100);
  expect(rounds).toEqual([0, 100, 200]);
});

test('failures wait longer each time, whoever wakes the task, and a success starts the count again', async () => {
  const broken = new Error('no such table');
  const { loop, rounds } = start([broken, broken, broken, broken, false, broken]);
  for (let ms = 0; ms < 10_900; ms += 100) {
    await pass(100);
    loop.wake();
  }
  await pass(1700);
  expect(rounds).toEqual([0, 1000, 3000, 7000, 11_000, 11_500, 12_500]);
});

test('a failure is logged once, and again if its cause changes, and so is the recovery', async () => {
  const { logged } = start([new Error('one'), new Error('one'), new Error('two')]);
  await pass(9000);
  expect(logged).toEqual([
    'Sweeping failed and will be tried again: one',
    'Sweeping failed and will be tried again: two',
    'Sweeping works again',
  ]);
});

test('the report has the last success and the last error, which it keeps after recovering', async () => {
  const { loop, logged } = start([false, new Outage('the database is down')]);
  await pass(600);
  const error = { last_error: 'the database is down', last_error_at: at(500) };
  expect(loop.report).toMatchObject({ ...error, failing: true, last_success_at: at(0) });
  await pass(1000);
  expect(loop.report).toMatchObject({ ...error, failing: false, last_success_at: at(1500) });
  // An outage is logged where it is found.
  expect(logged).toEqual([]);
});

test('a round that never ends counts as failing', async () => {
  const { loop } = start([held().promise]);
  await pass(9 * 60_000);
  expect(loop.report.failing).toBe(false);
  await pass(60_000);
  expect(loop.report).toMatchObject({ failing: true, last_error: expect.stringContaining('10 minutes') });
});

test("the homeserver's rate limit is waited out in full, and is no failure", async () => {
  const { loop, rounds } = start([new HomeserverError('slow down', { status: 429, retryAfterMs: 7000 })]);
  await pass(100);
  loop.wake();
  expect(loop.report).toMatchObject({ failing: false, last_error: null });
  await pass(7000);
  expect(rounds).toEqual([0, 7000]);
});

test('a task runs only on the leader, unless it is for every replica, and only when it is ready', async () => {
  const follower = async () => false;
  const tasks = [
    start([], {}, follower),
    start([], { everyReplica: true }, follower),
    start([], { ready: () => false }),
  ];
  await pass(100);
  expect(tasks.map(({ rounds }) => rounds.length)).toEqual([0, 1, 0]);
  expect(tasks.map(({ loop }) => loop.report.last_success_at)).toEqual([null, at(0), null]);
});

test('stopping lets the task drain, waits for the round under way, and starts no other', async () => {
  const [draining, slow] = [held(), held()];
  const { loop, rounds } = start([false, slow.promise], { drain: () => draining.promise });
  let stopped = false;
  void loop.stop().then(() => (stopped = true));
  await pass(600);
  draining.release();
  await pass(600);
  expect(stopped).toBe(false);
  slow.release();
  await pass(5000);
  expect([stopped, rounds, jest.getTimerCount()]).toEqual([true, [0, 500], 0]);
});
