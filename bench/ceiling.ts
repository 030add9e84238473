import { Agent, request } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { inParallel } from '../src/runtime/parallel.ts';
import {
  createHerald,
  freePort,
  queryPostgres,
  requestJson,
  startPostgres,
  successOf,
  waitFor,
} from '../test/harness/index.ts';
import { startServer } from '../test/harness/subprocess.ts';
import { cpuSeconds } from './usage.ts';
import { secondsFor, type Section } from './result.ts';

const CONCURRENCY = 32;
const BODY = 'The server will be down for maintenance on Sunday from 02:00 to 03:00 UTC.';

/** Herald's whole path, from the request to the last outcome stored, against loops that only send. */
export const measure: Section = async ({ quick }) => {
  const size = quick ? 20_000 : 50_000;
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const sends = async (): Promise<number> =>
    (await successOf(requestJson<{ sends: number }>('GET', url))).sends;
  const postgres = await startPostgres({ durable: true });
  const [database, source] = [await postgres.createDatabase(), await postgres.createDatabase()];
  await queryPostgres(
    source,
    `CREATE TABLE users AS SELECT '@u' || n || ':test.local' AS name, 1700000000::bigint AS creation_ts, 0 AS is_guest,
       0 AS deactivated, NULL AS appservice_id, NULL AS user_type, NULL AS consent_version, NULL::bigint AS consent_ts,
       NULL AS consent_server_notice_sent FROM generate_series(1, ${size}) n;
     CREATE UNIQUE INDEX ON users (name); CREATE INDEX ON users (creation_ts); ANALYZE users`,
  );
  const herald = await createHerald({
    homeserverUrl: url,
    config: {
      database,
      user_consent: null,
      delivery: { pace: 'full' },
      accounts: { source: 'synapse_database', database_url: source },
    },
  });
  const standIn = await startServer(
    process.execPath,
    [join(import.meta.dirname, 'stand-in.js'), String(port)],
    {
      name: 'The stand-in',
      cwd: herald.dir,
      logPath: join(herald.dir, 'stand-in.log'),
      ready: sends,
    },
  );
  try {
    await herald.start();
    await waitFor(() => successOf(herald.api('POST', '/notices', { all: true, body: BODY, dry_run: true })), {
      timeout: 120_000,
      interval: 500,
    });
    await queryPostgres(
      database,
      `INSERT INTO rooms (room_id, user_id, membership, invited_at, joined_at, tagged, style)
       SELECT '!' || md5(user_id), user_id, 'join', now(), now(), true,
         (SELECT value ->> 'fingerprint' FROM settings WHERE name = 'rooms.style') FROM accounts;
       ANALYZE`,
    );

    const broadcast = async (): Promise<void> => {
      const goal = (await sends()) + size;
      const { id } = await successOf(
        herald.api<{ id: number }>('POST', '/notices', { all: true, body: BODY }),
      );
      await waitFor(async () => (await sends()) >= goal, { timeout: 300_000 });
      const unsent = `SELECT FROM deliveries WHERE notice_id = ${id} AND state IN ('queued', 'sending', 'waiting') LIMIT 1`;
      while ((await queryPostgres(database, unsent)).length > 0) await sleep(20);
      if ((await sends()) !== goal) throw new Error('Herald sent more than one event per user.');
    };
    const rateOf = async (work: () => Promise<unknown>, count = size): Promise<number> =>
      count / (await secondsFor(work));
    const loop = (send: (target: string, body: string) => Promise<unknown>, count: number): Promise<number> =>
      rateOf(
        () =>
          inParallel([...Array(count).keys()], CONCURRENCY, (index) =>
            send(
              `${url}/_matrix/client/v3/rooms/!room${index}/send/m.room.message/${index}`,
              JSON.stringify({ msgtype: 'm.text', body: BODY }),
            ),
          ),
        count,
      );

    const bare = { 'node:http': await loop(withHttp, size), fetch: await loop(withFetch, size / 5) };
    const cpuBefore = cpuSeconds(herald.pid!) ?? NaN;
    const own = await rateOf(broadcast);
    const cpu = Math.round((((cpuSeconds(herald.pid!) ?? NaN) - cpuBefore) / size) * 1e6);
    return Object.entries(bare).map(([client, rate]) => ({
      measure: `Herald's own ceiling, against a bare \`${client}\` loop`,
      result: `**${(own / rate).toFixed(2)}x**: ${Math.round(own)}/s, ${cpu} µs of Herald CPU each; loop ${Math.round(rate)}/s`,
      target: '0.5x',
      met: own / rate >= 0.5,
    }));
  } finally {
    await herald.stop();
    await standIn.end('SIGKILL');
    await postgres.stop();
    agent.destroy();
  }
};

const agent = new Agent({ keepAlive: true });
const headers = { authorization: `Bearer ${'t'.repeat(64)}`, 'content-type': 'application/json' };

function withHttp(target: string, body: string): Promise<unknown> {
  return new Promise((resolve, reject) => {
    request(target, { method: 'PUT', agent, headers }, (response) => {
      let text = '';
      response.on('data', (chunk) => (text += chunk)).on('end', () => resolve(JSON.parse(text)));
    })
      .on('error', reject)
      .end(body);
  });
}

async function withFetch(target: string, body: string): Promise<unknown> {
  return (await fetch(target, { method: 'PUT', headers, body })).json();
}
