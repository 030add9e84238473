import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { inParallel } from '../src/runtime/parallel.ts';
import {
  queryPostgres,
  startStack,
  startSynapse,
  successOf,
  waitFor,
  type Synapse,
} from '../test/harness/index.ts';
import type { Settings } from '../test/harness/overrides.ts';
import { moduleSettings } from '../test/harness/synapse-module.ts';
import { cpuSeconds } from './usage.ts';

const LOOK = {
  system_mxid_display_name: 'Server Notices',
  room_name: 'Server Notices',
  room_topic: 'Official notices',
};
const CONTENT = {
  msgtype: 'm.text',
  body: 'The server will be down for maintenance on Sunday from 02:00 to 03:00 UTC.',
};
// Background updates would otherwise run through the first minutes, and take CPU from whoever went first.
const TUNING = { background_updates: { sleep_enabled: false } };
const MODULE_TOKEN = randomUUID();
const BLOCK_CHECKS = `SELECT FROM jobs WHERE queue = 'block_check' LIMIT 1`;
const NOT_INVITED_OR_TAGGED = `
  SELECT room_id FROM events WHERE type = 'm.room.message' AND sender LIKE '@notices:%'
  EXCEPT
  SELECT room_id FROM room_tags JOIN local_current_membership USING (room_id, user_id)
  WHERE tag = 'm.server_notice' AND membership = 'invite'`;

export interface Run {
  users: number;
  seconds: number;
  /** Unix time in milliseconds. */
  start?: number;
  /** Synapse's own CPU time. */
  cpu: number;
}

export interface Side {
  synapse: Synapse;
  /** Sends one notice to each user of a group, and checks that each has it in a tagged room with an invite. */
  send(group: string): Promise<Run>;
}

export interface Contest {
  herald: Side & { prepare(group: string): Promise<Run> };
  peer(concurrency: number): Side;
  /** Adds the same accounts to both homeservers. */
  addGroup(group: string, size: number): Promise<void>;
  /** Restarts Herald and its homeserver with the second registration in place of the module. */
  useTagRegistration(): Promise<void>;
  stop(): Promise<void>;
}

/** Two Synapses, alike and on one PostgreSQL: one with Herald and its module, and one with no appservice to slow its own feature. */
export async function startContest(pace: 'gentle' | 'full'): Promise<Contest> {
  const stack = await startStack({
    durable: true,
    startHerald: false,
    synapse: TUNING,
    herald: {
      user_consent: null,
      delivery: { pace },
      server_notices: LOOK,
      accounts: { poll_interval: '5s', sweep_size: 2000 },
    },
  });
  const { herald } = stack;
  const restart = async (heraldSettings: Settings, synapseSettings: Settings): Promise<void> => {
    await herald.stop();
    await stack.synapse.stop();
    herald.configure(heraldSettings);
    await stack.synapse.start(synapseSettings);
    await herald.start();
  };
  const ownUrl = stack.synapseDatabaseUrl ?? '';
  // Before the restart, which would interrupt them.
  await untilUpdated(ownUrl);
  await restart(
    { synapse_module: { token: MODULE_TOKEN }, homeserver: { tag_registration: null } },
    { ...moduleSettings(herald, MODULE_TOKEN), app_service_config_files: [herald.registrationPath] },
  );
  const peerUrl = (await stack.postgres?.createDatabase()) ?? '';
  const heraldUrl = String(herald.config.database);
  const peer = await startSynapse({
    databaseUrl: peerUrl,
    reserveNoticesUser: true,
    config: { ...TUNING, server_notices: LOOK },
  });
  const groups = new Map<string, string[]>();
  const api = <Body>(method: string, path: string, body?: unknown): Promise<Body> =>
    successOf(herald.api<Body>(method, path, body, token));
  // Read once, since each read parses the config file.
  const token = herald.apiToken;
  await untilUpdated(peerUrl);

  // The admin would otherwise be one more account to prepare a room for.
  await waitFor(() => api('POST', '/notices', { users: ['admin'], content: CONTENT }));
  await waitFor(async () => (await stack.synapse.admin.invites()).length > 0);
  await sleep(500);

  async function timed(
    synapse: Synapse,
    url: string,
    type: string,
    users: number,
    /** May return when it really ended, if that was before it found out. */
    work: () => Promise<unknown>,
  ): Promise<Run> {
    const count = async (): Promise<number> =>
      (await queryPostgres(url, `SELECT FROM events WHERE type = $1 AND sender LIKE '@notices:%'`, [type]))
        .length;
    const [before, cpuBefore] = [await count(), cpuSeconds(synapse.pid!) ?? NaN];
    const start = Date.now();
    const ended = await work();
    const seconds = ((ended instanceof Date ? ended.getTime() : Date.now()) - start) / 1000;
    // Whatever the homeserver still has to do belongs to this run's CPU time, and not to the next run.
    await sleep(700);
    await waitFor(async () => (await queryPostgres(heraldUrl, BLOCK_CHECKS)).length === 0, {
      timeout: 60_000,
      interval: 500,
    });
    const cpu = (cpuSeconds(synapse.pid!) ?? NaN) - cpuBefore;
    const made = (await count()) - before;
    if (made !== users) throw new Error(`Expected ${users} ${type} events, and the homeserver has ${made}.`);
    const [odd] = await queryPostgres<{ room_id: string }>(url, NOT_INVITED_OR_TAGGED);
    if (odd) throw new Error(`The room ${odd.room_id} has a notice, but lacks its invite or its tag.`);
    return { users, seconds, start, cpu };
  }

  return {
    async addGroup(group, size) {
      const userIds = Array.from({ length: size }, (_, index) => `@${group}-${index}:${peer.serverName}`);
      groups.set(group, userIds);
      for (const url of [ownUrl, peerUrl]) {
        await queryPostgres(
          url,
          `WITH u AS (INSERT INTO users (name, creation_ts) SELECT unnest($1::text[]), extract(epoch FROM now()) RETURNING name)
           INSERT INTO profiles (user_id, full_user_id, displayname) SELECT substr(split_part(name, ':', 1), 2), name, name FROM u`,
          [userIds],
        );
      }
      await waitFor(() => api('POST', '/notices', { match: `${group}-*`, content: CONTENT, dry_run: true }));
    },
    herald: {
      synapse: stack.synapse,
      send: (group) =>
        timed(stack.synapse, ownUrl, 'm.room.message', groups.get(group)?.length ?? 0, async () => {
          const { id } = await api<{ id: number }>('POST', '/notices', {
            match: `${group}-*`,
            content: CONTENT,
          });
          // Asking often would take CPU from the homeserver, which the peer's caller does not.
          do await sleep(1000);
          while (!(await api<{ finished: boolean }>('GET', `/notices/${id}`)).finished);
          const { items } = await api<{ items: { finished_at: string }[] }>(
            'GET',
            `/notices/${id}/deliveries?limit=5000`,
          );
          return new Date(Math.max(...items.map(({ finished_at }) => Date.parse(finished_at))));
        }),
      prepare: (group) =>
        timed(stack.synapse, ownUrl, 'm.room.create', groups.get(group)?.length ?? 0, async () => {
          await api('POST', '/rooms/preparation', {});
          while ((await api<{ running: boolean }>('GET', '/rooms/preparation')).running) await sleep(200);
        }),
    },
    peer: (concurrency) => ({
      synapse: peer,
      send: (group) =>
        timed(peer, peerUrl, 'm.room.message', groups.get(group)?.length ?? 0, () =>
          inParallel(groups.get(group) ?? [], concurrency, (user_id) =>
            successOf(
              peer.admin.request('POST', '/_synapse/admin/v1/send_server_notice', {
                user_id,
                content: CONTENT,
              }),
            ),
          ),
        ),
    }),
    useTagRegistration: () =>
      restart(
        { synapse_module: null, homeserver: { tag_registration: herald.tagRegistrationPath } },
        { modules: null, app_service_config_files: [herald.registrationPath, herald.tagRegistrationPath] },
      ),
    async stop() {
      await peer.kill();
      await stack.stop();
    },
  };
}

/** A new Synapse makes some of its indexes in the background. */
async function untilUpdated(url: string): Promise<void> {
  await waitFor(async () => (await queryPostgres(url, 'SELECT FROM background_updates')).length === 0, {
    timeout: 120_000,
    interval: 500,
  });
}

export function total(runs: Run[]): Run {
  const sum = (key: 'users' | 'seconds' | 'cpu'): number => runs.reduce((all, run) => all + run[key], 0);
  return { users: sum('users'), seconds: sum('seconds'), cpu: sum('cpu') };
}

export function rateOf({ users, seconds }: Run): number {
  return users / seconds;
}

export function describeRun(run: Run): string {
  return `${rateOf(run).toFixed(1)}/s, ${Math.round((run.cpu / run.users) * 1000)} ms of Synapse CPU each`;
}
