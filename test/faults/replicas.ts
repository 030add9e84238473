import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { queryPostgres, waitFor } from '../harness/index.ts';
import type { Replica } from './deployment.ts';
import { holdReply, holdRequest, STEPS, type Trap } from './traps.ts';
import { PATIENCE, type Fault, type World } from './workload.ts';

const IDLE_WATCH_MS = 1500;

/** Of replicas that started together, one migrated and one watches. Then only the first is left running. */
export async function checkJointStart(world: World): Promise<void> {
  if (world.replicas.length > 1) {
    const migrated = world.replicas.filter(({ herald }) => herald.logs().includes('schema brought up'));
    assert.equal(migrated.length, 1, 'one replica must run the migrations');
    await theWatcher(world);
  }
  await stopOthers(world);
}

/** With nothing to send, only the watcher reads the source. */
async function theWatcher({ synapseDatabaseUrl, replicas }: World): Promise<Replica> {
  const since = new Date();
  await sleep(IDLE_WATCH_MS);
  const readers = await waitFor(async () => {
    const rows = await queryPostgres<{ name: string }>(
      synapseDatabaseUrl,
      `SELECT DISTINCT application_name AS name FROM pg_stat_activity
       WHERE application_name LIKE 'replica_' AND query_start > $1`,
      [since],
    );
    return rows.length > 0 && rows;
  });
  assert.equal(readers.length, 1, 'one replica must watch the source');
  return replicas[Number(readers[0]!.name.at(-1))]!;
}

async function stopOthers({ replicas }: World): Promise<void> {
  await Promise.all(replicas.slice(1).map(({ herald }) => herald.stop()));
}

/** Any replica may claim a delivery, so this one is given notices until it is caught with one. */
async function feed({ work }: World, { herald }: Replica, trap: Trap, offset: number): Promise<void> {
  for (let count = 0; trap.hits === 0; count++) {
    assert.ok(count < 100, 'a replica took no delivery');
    await work.announce([work.users[(offset + count) % work.users.length]!], herald);
    for (let waits = 0; waits < 30 && trap.hits === 0; waits++) await sleep(10);
  }
}

export const REPLICAS = {
  async 'kill-one-replica-and-freeze-another'(world) {
    const { replicas, work, random } = world;
    const ask = (text: string, values?: unknown[]): Promise<Record<string, unknown>[]> =>
      queryPostgres(String(world.herald.config.database), text, values);
    await Promise.all(replicas.slice(1).map(({ herald }) => herald.start()));
    // The first replica has the leader's lease, and is one of the two.
    const [survivor, other] = random.shuffled(replicas.slice(1)) as [Replica, Replica];
    const [killed, frozen] = random.shuffled([replicas[0]!, other]) as [Replica, Replica];
    const leader = `SELECT holder FROM leases WHERE name = 'leader'`;
    const [before] = await ask(leader);

    const [lost, late] = [holdReply(killed.proxy, STEPS.send), holdRequest(frozen.proxy, STEPS.send)];
    await feed(world, killed, lost, 0);
    await feed(world, frozen, late, 2);
    const struck = performance.now();
    frozen.herald.signal('SIGSTOP');
    await killed.herald.kill();
    lost.release();
    const held = await ask(`SELECT id, attempts FROM deliveries WHERE state = 'sending'`);
    assert.ok(held.length >= 2, 'both replicas must hold a delivery');

    await work.announce(work.users, survivor.herald);
    // Nothing but a watcher finds this account.
    await work.register();
    await waitFor(async () => {
      const stuck = await ask(
        `SELECT FROM deliveries JOIN unnest($1::bigint[], $2::integer[]) AS h (id, attempts) USING (id, attempts)
         WHERE state IN ('sending', 'queued')`,
        [held.map(({ id }) => id), held.map(({ attempts }) => attempts)],
      );
      return stuck.length === 0 && (await ask(leader))[0]?.holder !== before?.holder;
    }, PATIENCE);
    const seconds = (performance.now() - struck) / 1000;
    world.takeoverSeconds.push(seconds);
    world.note(
      `leader ${killed === replicas[0] ? 'killed' : 'frozen'}, taken over in ${seconds.toFixed(1)} s`,
    );
    await work.finish(survivor.herald);

    // It wakes believing that it holds its leases, and its send arrives only now.
    frozen.herald.signal('SIGCONT');
    late.release();
    await work.announce(undefined, frozen.herald);
    await killed.herald.start();
    await work.finish();
    assert.equal(await theWatcher(world), survivor);
    await stopOthers(world);
  },
} satisfies Record<string, Fault>;
