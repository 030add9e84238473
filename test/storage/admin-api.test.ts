import { Readable } from 'node:stream';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { z } from 'zod';
import { AdminClient } from '../../src/cli/admin-client.ts';
import { mountAdminApi } from '../../src/http/admin-api.ts';
import { listAudit } from '../../src/http/audit-log.ts';
import { createListener } from '../../src/http/listener.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { waitFor } from '../harness/wait-for.ts';

const tokens = ['one', 'two'].map((name) => ({ name, role: 'admin', token: name }));

describe.each(databases)('two replicas of the admin API on $name', ({ open }) => {
  let db, a, b, runs, during;
  let now = Date.UTC(2026, 0, 1);

  async function replica() {
    const listener = createListener(silentLog);
    const parts = { db, tokens, clock: () => new Date(now), log: silentLog, serverName: 'example.org' };
    const body = z.object({ text: z.string().optional(), dry_run: z.boolean().optional() });
    mountAdminApi(listener, parts, (api) => {
      api.post('/work', { config: { role: 'admin' }, schema: { body } }, async (request) => {
        const run = ++runs;
        return (await during(request, run)) ?? { run };
      });
    });
    await listener.listen({ host: '127.0.0.1', port: 0 });
    return listener;
  }

  async function post(listener, key, payload = {}, token = 'one') {
    const reply = await fetch(`${listener.listeningOrigin}/_herald/admin/v1/work`, {
      method: 'POST',
      headers: {
        authorization: `Bearer ${token}`,
        'idempotency-key': key,
        'content-type': 'application/json',
      },
      body: JSON.stringify(payload),
    });
    const { run, errcode } = await reply.json();
    return [reply.status, run ?? errcode];
  }

  /** Starts a request on the first replica, and holds it in its handler. */
  async function stall(key) {
    let release;
    during = (_request, run) => (run === 1 ? new Promise((resolve) => (release = resolve)) : undefined);
    const answer = post(a, key);
    await waitFor(() => runs === 1);
    return () => (release(), answer);
  }

  beforeAll(async () => {
    db = await open();
    [a, b] = [await replica(), await replica()];
  });
  beforeEach(() => void ([runs, during] = [0, () => undefined]));
  afterAll(() => Promise.all([a.close(), b.close()]));

  test("a key gives its caller's first reply for a day, and refuses another request", async () => {
    expect(await post(a, 'k')).toEqual([200, 1]);
    expect(await post(b, 'k')).toEqual([200, 1]);
    expect(await post(b, 'k', { text: 'other' })).toEqual([422, 'HERALD_KEY_REUSED']);
    expect(await post(b, 'k', {}, 'two')).toEqual([200, 2]);
    now += 24 * 3_600_000 - 1;
    expect(await post(a, 'k')).toEqual([200, 1]);
    now += 1;
    expect(await post(a, 'k')).toEqual([200, 3]);
  });

  test('an empty or overlong key is refused', async () => {
    for (const key of ['', 'k'.repeat(256)]) expect(await post(a, key)).toEqual([400, 'M_INVALID_PARAM']);
    expect(runs).toBe(0);
  });

  test('of twenty at once, one is carried out', async () => {
    const answers = await Promise.all(Array.from({ length: 20 }, (_, n) => post(n % 2 ? a : b, 'many')));
    expect(runs).toBe(1);
    expect(answers.filter(([status]) => status !== 200 && status !== 409)).toEqual([]);
  });

  test('a key that is in use gets 409, until its holder stops renewing it', async () => {
    const finish = await stall('held');
    expect(await post(b, 'held')).toEqual([409, 'HERALD_STILL_RUNNING']);
    expect((await listAudit(db, { limit: 1 })).items).toMatchObject([{ action: 'POST /work', status: null }]);
    await db.query(`UPDATE idempotency_keys SET leased_until = '2000-01-01'`);
    expect(await post(a, 'held')).toEqual([409, 'HERALD_STILL_RUNNING']);
    expect(await post(b, 'held')).toEqual([200, 2]);
    await finish();
    expect(await post(a, 'held')).toEqual([200, 2]);
  });

  test('a dry run, a failure and a stream leave the key unused', async () => {
    expect(await post(a, 'unused', { dry_run: true })).toEqual([200, 1]);
    during = () => Promise.reject(new Error('Broken'));
    expect(await post(a, 'unused')).toEqual([500, 'M_UNKNOWN']);
    during = (_request, run) => Readable.from([JSON.stringify({ run })]);
    expect(await post(a, 'unused')).toEqual([200, 3]);
    expect(await post(a, 'unused')).toEqual([200, 4]);
  });

  test("the commands' client gets a lost reply without a second run", async () => {
    during = (request) => void request.raw.socket.destroy();
    expect(await new AdminClient(a.listeningOrigin, 'one').post('/work')).toEqual({ run: 1 });
    expect(runs).toBe(1);
  });

  test('the database refuses to change the audit log', async () => {
    await post(a, 'logged');
    for (const statement of [
      'DELETE FROM audit',
      'TRUNCATE audit',
      ...["actor = 'x'", 'status = 403', 'status = NULL', `details = '{"id": 1}'`, "subject = '@x:y'"].map(
        (change) => `UPDATE audit SET ${change}`,
      ),
    ]) {
      await expect(db.query(statement)).rejects.toThrow('append-only');
    }
  });

  test('what cannot be recorded is not done', async () => {
    await db.script('ALTER TABLE audit RENAME TO away');
    expect(await post(a, 'unrecorded')).toEqual([500, 'M_UNKNOWN']);
    await db.script('ALTER TABLE away RENAME TO audit');
    expect(await post(a, 'unrecorded')).toEqual([200, 1]);
  });
});
