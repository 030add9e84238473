import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { monitoringRoutes, statusRoutes } from '../../src/api/status.ts';
import { writeSetting } from '../../src/db/settings.ts';
import { checkOpenDatabase } from '../../src/doctor/storage.ts';
import { checkJobs, checkTasks } from '../../src/doctor/tasks.ts';
import { mountAdminApi } from '../../src/http/admin-api.ts';
import { createListener } from '../../src/http/listener.ts';
import { readHealth } from '../../src/integrations/monitoring/health.ts';
import { Metrics } from '../../src/integrations/monitoring/metrics.ts';
import { Lease } from '../../src/jobs/lease.ts';
import { Queue } from '../../src/jobs/queue.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { freePort } from '../harness/free-port.ts';

const [EARLIER, LATER] = ['2026-01-01T00:00:00.000Z', '2026-01-01T00:01:00.000Z'];
const report = (changes = {}) => ({
  name: 'sweeping',
  title: 'Sweeping',
  failing: true,
  last_success_at: EARLIER,
  last_error: 'no broom for @ann:example.org',
  last_error_at: LATER,
  ...changes,
});

describe.each(databases)('monitoring on $name', ({ name, open }) => {
  let db, listener, tasks, homeserver, config;
  const clock = () => new Date(LATER);
  const get = (url) => fetch(listener.listeningOrigin + url, { headers: { authorization: 'Bearer token' } });
  const status = async () => (await get('/_herald/admin/v1/status')).json();
  const metrics = async () => (await get('/metrics')).text();
  const doctor = async () => checkTasks(config, await checkOpenDatabase(config, db));

  beforeAll(async () => {
    db = await open();
    config = {
      database: 'postgres://127.0.0.1/herald',
      listeners: { internal: { host: '127.0.0.1', port: await freePort() } },
    };
    const parts = {
      db,
      config: { form_secret: 'sesame-sesame' },
      clock,
      log: silentLog,
      serverName: 'example.org',
      noticesUserId: '@notices:example.org',
      source: { name: 'manual' },
      tokens: [{ name: 'viewer', role: 'viewer', token: 'token' }],
      metrics: new Metrics(db),
      health: () => readHealth(db, { homeserver, tasks }),
    };
    listener = createListener(silentLog);
    monitoringRoutes(listener, parts);
    mountAdminApi(listener, parts, (api) => statusRoutes(api, parts));
    await listener.listen({ host: '127.0.0.1', port: 0 });
  });
  afterAll(() => listener.close());
  beforeEach(async () => {
    [tasks, homeserver] = [[], undefined];
    await db.script('DELETE FROM jobs; DELETE FROM leases; DELETE FROM settings');
  });
  // A slow count is kept for a while, so these tests do not share one.
  const freshMetrics = () => new Metrics(db).render({ parts: { database: 'ok' }, tasks: [] });

  test('a failing task makes health degraded, and only an outage makes it 503', async () => {
    tasks = [report()];
    const reply = await get('/health');
    const health = await reply.json();
    expect([reply.status, health.status]).toEqual([200, 'degraded']);
    expect(health.parts).toEqual({ database: 'ok', homeserver: 'ok', account_source: 'ok' });
    expect(await metrics()).toContain('herald_task_failing{task="sweeping"} 1\n');
    homeserver = 'down';
    expect((await get('/health')).status).toBe(503);
  });

  test('a task that works again leaves health ok, and still shows its last error', async () => {
    tasks = [report({ failing: false, last_error: 'no broom' })];
    expect(await (await get('/health')).json()).toMatchObject({ status: 'ok', tasks });
    const text = await metrics();
    expect(text).toContain('herald_task_failing{task="sweeping"} 0\n');
    expect(text).toContain('herald_task_last_success_timestamp_seconds{task="sweeping"} 1767225600\n');
    expect(text).toContain('herald_task_last_error_timestamp_seconds{task="sweeping"} 1767225660\n');
  });

  test('an error names a user only to those who have a token', async () => {
    tasks = [report({ name: 'accounts' })];
    const health = await (await get('/health')).json();
    expect(health.parts.account_source).toBe('no broom for [hidden]');
    expect(health.tasks[0].last_error).toBe('no broom for [hidden]');
    expect((await status()).health.tasks).toEqual(tasks);
  });

  test.each([
    ['notices', 'queueing'],
    ['deliveries', 'deliveries'],
    ['jobs', 'jobs'],
    ['settings', 'source'],
  ])('with the table %s broken, status and metrics still give the rest', async (table, field) => {
    await db.script(`ALTER TABLE ${table} RENAME TO away`);
    try {
      expect(await status()).toMatchObject({
        [field]: null,
        rooms: { total: 0 },
        errors: [expect.stringContaining(table)],
      });
      expect(await freshMetrics()).toContain('herald_rooms{count="total"} 0');
    } finally {
      await db.script(`ALTER TABLE away RENAME TO ${table}`);
    }
    expect((await status()).errors).toEqual([]);
  });

  test('failing jobs are counted in status and metrics, and doctor warns of them', async () => {
    const queue = new Queue({ name: 'chores', failure: 'No', batch: 1, concurrency: 1, firstRetryMs: 1000 });
    await queue.add(db, [{ key: 'a' }, { key: 'b' }], clock());
    expect(checkJobs((await status()).jobs)).toEqual({ level: 'ok', message: '2 waiting, and none failing' });
    await queue.work({ db, clock, log: silentLog }, () => Promise.reject(new Error('no sesame-sesame')));
    const { jobs } = await status();
    expect(jobs).toEqual([{ queue: 'chores', jobs: 2, failing: 1, commonest_error: 'no [hidden]' }]);
    expect(await (await get('/_herald/admin/v1/jobs')).json()).toEqual({ jobs });
    expect(checkJobs(jobs)).toMatchObject({ level: 'warning', message: expect.stringContaining('1 of 2') });
    const text = await freshMetrics();
    expect(text).toContain('herald_jobs{queue="chores"} 2\n');
    expect(text).toContain('herald_jobs_failing{queue="chores"} 1\n');
  });

  test('doctor takes stored reports as current only while a replica holds the lease', async () => {
    expect(await doctor()).toMatchObject({ level: 'ok', message: expect.stringContaining('not checked') });
    await writeSetting(db, 'tasks', [report()]);
    const stopped = { level: 'warning', message: expect.stringMatching(/not running.*\n.*when it stopped/) };
    expect(await doctor()).toMatchObject(stopped);
    await new Lease(db, 'leader').hold();
    const failing = { level: 'failure', message: expect.stringContaining('Sweeping is failing') };
    expect(await doctor()).toMatchObject(name === 'postgres' ? failing : stopped);
    await db.query(`UPDATE leases SET expires_at = '2000-01-01'`);
    expect(await doctor()).toMatchObject(stopped);
  });
});
