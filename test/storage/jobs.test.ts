import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { DueCheck } from '../../src/jobs/due.ts';
import { Lease } from '../../src/jobs/lease.ts';
import { countJobs, Queue } from '../../src/jobs/queue.ts';
import { readTaskReports, Runner } from '../../src/jobs/runner.ts';
import { HomeserverError } from '../../src/matrix/error.ts';
import { later } from '../../src/runtime/clock.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { waitFor } from '../harness/wait-for.ts';

const SETTINGS = { name: 'work', failure: 'Not done', batch: 3, concurrency: 1, firstRetryMs: 1000 };
const queue = new Queue({ ...SETTINGS, longestRetryMs: 3000 });
const keyed = (...keys) => keys.map((key) => ({ key }));

describe.each(databases)('background work on $name', ({ open }) => {
  let db, now, parts;
  const pass = (ms) => (now = later(now, ms));

  /** One round. Returns the keys of the jobs that ran. */
  async function round(handler = async () => undefined, of = queue) {
    const ran = [];
    await of.work(parts, (job) => (ran.push(job.key), handler(job)));
    return ran;
  }

  beforeAll(async () => {
    db = await open();
    parts = { db, clock: () => now, log: silentLog };
  });
  beforeEach(async () => {
    now = new Date('2030-01-01');
    await db.script('DELETE FROM jobs; DELETE FROM leases; DELETE FROM settings');
  });

  test('a job runs once, when it is due, with its payload, however often it was added', async () => {
    const job = { key: "o'neil\\", user_id: '@a:x', payload: { list: [1] } };
    await queue.add(db, [job, job], later(now, 500));
    await queue.add(db, [job], later(now, 500));
    expect(await round()).toEqual([]);
    pass(500);
    const seen = [];
    await round(async (each) => void seen.push(each));
    expect(seen).toMatchObject([job]);
    expect(await countJobs(db)).toEqual([]);
  });

  test('a job that is added again takes the new payload, unless its queue keeps the first', async () => {
    const keeping = new Queue({ ...SETTINGS, name: 'other', keepsPayload: true });
    for (const payload of [1, 2])
      for (const each of [queue, keeping]) await each.add(db, [{ key: 'a', payload }], now);
    expect([await queue.claim(parts), await keeping.claim(parts)]).toMatchObject([
      [{ payload: 2 }],
      [{ payload: 1 }],
    ]);
  });

  test('a job is not there if its transaction was rolled back, or it was removed', async () => {
    const failing = db.transaction((sql) =>
      queue.add(sql, keyed('a'), now).then(() => sql.query('SELECT 1 / 0')),
    );
    await expect(failing).rejects.toThrow('division');
    await queue.add(db, keyed('b', 'c'), now);
    await queue.remove(db, ['b']);
    expect(await round()).toEqual(['c']);
  });

  test('each queue takes its own jobs, the oldest or the newest first', async () => {
    const newest = new Queue({ ...SETTINGS, name: 'other', newestFirst: true });
    for (const key of ['c', 'a', 'd', 'b']) {
      for (const each of [queue, newest]) await each.add(db, keyed(key), pass(1));
    }
    expect(await round()).toEqual(['c', 'a', 'd']);
    expect(await round(undefined, newest)).toEqual(['b', 'd', 'a']);
  });

  test('a failing job holds up no other, waits longer each time up to a limit, and is counted', async () => {
    const failA = async ({ key }) => (key === 'a' ? Promise.reject(new Error('no\0 way')) : undefined);
    await queue.add(db, keyed('a', 'b'), now);
    expect((await round(failA)).sort()).toEqual(['a', 'b']);
    expect(await countJobs(db)).toEqual([{ queue: 'work', jobs: 1, failing: 1, commonest_error: 'no way' }]);
    for (const wait of [1000, 2000, 3000, 3000]) {
      pass(wait - 1);
      expect(await round(failA)).toEqual([]);
      pass(1);
      expect(await round(failA)).toEqual(['a']);
    }
    await queue.add(db, keyed('a'), now);
    expect(await queue.claim(parts)).toMatchObject([{ key: 'a', failures: 0 }]);
  });

  test('a round asks for the next at once only if its batch was full and some of it worked', async () => {
    await queue.add(db, keyed(...'abcdefg'), now);
    const [succeed, fail] = [async () => undefined, () => Promise.reject(new Error('no'))];
    const more = [];
    for (const handler of [succeed, fail, succeed]) more.push(await queue.work(parts, handler));
    expect(more).toEqual([true, false, false]);
  });

  test('a job can ask to run again later, which is no failure', async () => {
    await queue.add(db, keyed('a'), now);
    await round(async () => later(now, 60_000));
    expect(await countJobs(db)).toMatchObject([{ jobs: 1, failing: 0 }]);
    pass(59_999);
    expect(await round()).toEqual([]);
    pass(1);
    expect(await round()).toEqual(['a']);
  });

  test('a rate limit ends the round, and counts against no job', async () => {
    const limit = new HomeserverError('slow down', { status: 429, retryAfterMs: 20_000 });
    await queue.add(db, keyed('a', 'b'), now);
    let calls = 0;
    await expect(round(() => (calls++, Promise.reject(limit)))).rejects.toBe(limit);
    expect([calls, await countJobs(db)]).toMatchObject([1, [{ jobs: 2, failing: 0 }]]);
    pass(20_000);
    expect((await round()).sort()).toEqual(['a', 'b']);
  });

  test('a job that is added again while it runs is run again', async () => {
    await queue.add(db, keyed('a'), now);
    await round(() => queue.add(db, keyed('a'), now));
    expect(await round()).toEqual(['a']);
  });

  test("replicas share jobs, a dead one's come back, and it cannot settle them if it wakes", async () => {
    await queue.add(db, keyed(...'abcd'), now);
    const claims = await Promise.all([queue.claim(parts), queue.claim(parts)]);
    expect(claims.flatMap((jobs) => jobs.map(({ key }) => key)).sort()).toEqual([...'abcd']);
    expect(await round()).toEqual([]);
    pass(10_000);
    expect(await queue.claim(parts)).toHaveLength(3);
    await queue.run(parts, claims.flat(), async () => undefined);
    expect(await countJobs(db)).toMatchObject([{ jobs: 3 }]);
  });

  test('one query tells which tasks have work, and a broken one makes them all look for themselves', async () => {
    const other = new Queue({ ...SETTINGS, name: 'other' });
    const tasks = [{ due: [queue.due] }, { due: [other.due] }, { due: [other.due, queue.due] }, {}];
    function ask() {
      const check = new DueCheck(parts);
      tasks.forEach((task) => check.add(task));
      return Promise.all(tasks.map((task) => check.mayHaveWork(task)));
    }
    await queue.add(db, keyed('a'), later(now, 500));
    expect(await ask()).toEqual([false, false, false, true]);
    pass(500);
    expect(await ask()).toEqual([true, false, true, true]);
    tasks.push({ due: ['SELECT FROM no_such_table'] });
    expect(await ask()).toEqual([true, true, true, true, true]);
  });

  test('a lease has one holder until it is released or runs out', async () => {
    const [first, second, third] = [1, 2, 3].map(() => new Lease(db, 'job'));
    expect([await first.hold(), await second.hold()]).toEqual([true, false]);
    await first.release();
    expect([await second.hold(), await third.hold()]).toEqual([true, false]);
    await db.query(`UPDATE leases SET expires_at = now() - interval '1 s'`);
    expect(await third.hold()).toBe(true);
  });

  test('one replica runs a task, the other reports its failure too, and takes over when it stops', async () => {
    const ran = new Set();
    const [first, second] = ['first', 'second'].map((replica) => {
      const runner = new Runner(parts);
      async function run() {
        ran.add(replica);
        if (replica === 'first') throw new Error('broken\0');
      }
      runner.add({ name: 'sweep', title: 'Sweeping', run });
      return runner;
    });
    const sweepOf = (reports) => reports.find(({ name }) => name === 'sweep');
    const hurry = () => [first, second].forEach((runner) => runner.wake('sweep', 'task_reports'));
    const reported = (read, failing) =>
      waitFor(
        async () => (hurry(), expect(sweepOf(await read())).toMatchObject({ failing, last_error: 'broken' })),
      );
    try {
      await first.start();
      await reported(() => readTaskReports(db), true);
      await second.start();
      await reported(() => second.reports(), true);
      expect([...ran]).toEqual(['first']);
      await first.stop();
      await reported(() => readTaskReports(db), false);
      expect([...ran]).toEqual(['first', 'second']);
    } finally {
      await Promise.all([first.stop(), second.stop()]);
    }
  });
});
