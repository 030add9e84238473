import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { queryPostgres, startStack, successOf, waitFor, type Stack } from '../test/harness/index.ts';
import { insertOldAccount } from '../test/harness/old-account.ts';
import { moduleSettings } from '../test/harness/synapse-module.ts';
import type { Sync, TestUser } from '../test/harness/test-user.ts';
import { percentile, progress, secondsFor, type Result, type Section } from './result.ts';

const TOKEN = randomUUID();
const GIVE_UP_MS = 30_000;
const DAY_MS = 86_400_000;
const NOTICE = { msgtype: 'm.text', body: 'Please accept: %(consent_uri)s' };

interface Case {
  name: string;
  /** Runs before these users come back. */
  prepare: () => Promise<void>;
  targetSeconds?: number;
}

/** How soon someone who opens their client in the middle of a release is invited. */
export const measure: Section = async ({ quick }) => {
  const [size, trials] = quick ? [5000, 2] : [20_000, 4];
  const stack = await startStack({
    durable: true,
    startHerald: false,
    synapse: { background_updates: { sleep_enabled: false } },
    files: { 'synapse/en/1.0.html': 'Privacy', 'synapse/en/success.html': 'Thanks' },
    herald: {
      synapse_module: { token: TOKEN },
      accounts: { poll_interval: null },
      delivery: { pace: 'gentle' },
      user_consent: { defer_dormant_after: '180d' },
    },
  });
  try {
    const cases = casesOn(stack);
    const returning = await populate(stack, size, cases.length * trials);
    const results: Result[] = [];
    for (const { name, prepare, targetSeconds } of cases) {
      await prepare();
      const times: number[] = [];
      for (const user of returning.splice(0, trials)) {
        // So that they come at any point of Synapse's and Herald's cycles.
        await sleep(Math.random() * 2000);
        times.push(await secondsFor(() => openClient(user)));
      }
      progress(`${name}: ${times.map((time) => time.toFixed(1)).join(', ')} s`);
      const slowest = Math.max(...times);
      results.push({
        measure: `From opening a client to the invite, among ${size.toLocaleString('en')}: ${name}`,
        result: `**${slowest.toFixed(1)} s** at worst of ${trials}; median ${percentile(times, 0.5).toFixed(1)} s`,
        ...(targetSeconds && { target: `under ${targetSeconds} s`, met: slowest < targetSeconds }),
      });
    }
    return results;
  } finally {
    await stack.stop();
  }
};

function casesOn(stack: Stack): Case[] {
  const { herald, synapse } = stack;
  const sent = async (): Promise<number> =>
    (await queryPostgres(String(herald.config.database), `SELECT FROM deliveries WHERE state = 'sent'`))
      .length;
  async function untilSending(deliveries: number): Promise<void> {
    const before = await sent();
    await waitFor(async () => (await sent()) >= before + deliveries, { timeout: 120_000, interval: 500 });
  }
  return [
    {
      name: "by Synapse's database",
      targetSeconds: 15,
      prepare: () => herald.start().then(() => untilSending(5)),
    },
    {
      name: 'with the module',
      targetSeconds: 2,
      async prepare() {
        await synapse.stop();
        await synapse.start(moduleSettings(herald, TOKEN));
        await untilSending(5);
      },
    },
    {
      name: 'with the module, at the full pace',
      targetSeconds: 2,
      async prepare() {
        await herald.stop();
        herald.configure({ delivery: { pace: 'full' } });
        await herald.start();
        await untilSending(30);
      },
    },
    {
      name: "Synapse's own feature, which sends nothing else meanwhile",
      async prepare() {
        await herald.stop();
        await synapse.stop();
        const template_dir = `${herald.dir}/synapse`;
        await synapse.start({
          modules: [],
          app_service_config_files: [],
          form_secret: TOKEN,
          user_consent: { template_dir, version: '1.0', server_notice_content: NOTICE },
        });
        // The first notice after a start fills Synapse's caches.
        await openClient(synapse.admin);
      },
    },
  ];
}

/** Adds accounts that were seen within a month, and returns some more, signed in, that are last in line or dormant. */
async function populate(stack: Stack, size: number, returning: number): Promise<TestUser[]> {
  const inSynapse = (text: string, values?: unknown[]): Promise<unknown[]> =>
    queryPostgres(stack.synapseDatabaseUrl ?? '', text, values);
  await waitFor(async () => (await inSynapse('SELECT FROM background_updates')).length === 0, {
    timeout: 120_000,
  });
  await inSynapse(
    `WITH u AS (INSERT INTO users (name, creation_ts) SELECT '@u' || i || ':' || $2, 1500000000
                FROM generate_series(1, $1::integer) i RETURNING name),
       p AS (INSERT INTO profiles (user_id, full_user_id) SELECT substr(split_part(name, ':', 1), 2), name FROM u)
     INSERT INTO user_ips (user_id, access_token, ip, user_agent, last_seen)
     SELECT name, md5(name), '127.0.0.1', 'Client', $3 - (random() * 27 * ${DAY_MS})::bigint FROM u`,
    [size - returning, stack.synapse.serverName, Date.now() - DAY_MS],
  );
  const users: TestUser[] = [];
  for (let index = 0; index < returning; index++) {
    const user = await insertOldAccount(stack, `returning${index}`);
    const seen = Date.now() - (index % 2 === 0 ? 90 : 400) * DAY_MS;
    await inSynapse(`INSERT INTO devices (user_id, device_id, last_seen) VALUES ($1, 'OLD', $2)`, [
      user.id,
      seen,
    ]);
    users.push(user);
  }
  await inSynapse('ANALYZE users, profiles, devices, user_ips');
  return users;
}

/** Syncs as a client does, until it is shown an invite or gives up. */
async function openClient(user: TestUser): Promise<void> {
  const end = performance.now() + GIVE_UP_MS;
  for (let since = ''; performance.now() < end;) {
    const sync = await successOf(
      user.request<Sync & { next_batch: string }>('GET', `/sync?timeout=5000${since}`),
    );
    if (Object.keys(sync.rooms?.invite ?? {}).length > 0) return;
    since = `&since=${sync.next_batch}`;
  }
}
