import { setTimeout as sleep } from 'node:timers/promises';
import { queryPostgres } from '../harness/index.ts';
import { MAX_ATTEMPTS } from './deployment.ts';
import { answerWith, holdReply, STEP_NAMES, STEPS, type Step } from './traps.ts';
import type { Fault, World } from './workload.ts';

/** Crashes between the homeserver's act and Herald's hearing of it, just after an agreement is acknowledged. */
async function midBroadcast(world: World, step: Step, crash: () => Promise<unknown>): Promise<void> {
  const trap = holdReply(world.proxy, STEPS[step]);
  // Without this, the rest of the broadcast could be over before the crash.
  const brake = answerWith(world.proxy, STEPS.send, { forwardAfter: () => sleep(200) });
  await world.work.start();
  await trap.sprung();
  await world.work.agreeThen(async () => {
    await sleep(world.random.below(2) * world.random.below(150));
    await crash();
  });
  for (const each of [trap, brake]) each.release();
  world.note(`after a ${step}`);
}

async function killSynapse(world: World): Promise<void> {
  world.homeserverCrashes++;
  await world.synapse.kill();
}

export const CRASHES = {
  async 'kill-herald'(world) {
    await midBroadcast(world, world.random.pick(STEP_NAMES), () => world.herald.kill());
    await world.herald.start();
  },

  async 'kill-synapse'(world) {
    await midBroadcast(world, world.random.pick(STEP_NAMES), () => killSynapse(world));
    await world.synapse.start();
  },

  // After a send, where neither side remembers it and only the room does.
  async 'kill-both'(world) {
    await midBroadcast(world, 'send', () => Promise.all([world.herald.kill(), killSynapse(world)]));
    await Promise.all([world.herald.start({ healthy: false }), world.synapse.start()]);
  },

  // Synapse comes back without its transaction ids, and one of the two events has no marker.
  async 'lose-sends-and-kill-synapse'(world) {
    const { proxy, work, random } = world;
    const [first, second] = random.shuffled(work.users);
    const traps = ['Notice', 'Verbatim'].map((word) =>
      holdReply(proxy, (request) => STEPS.send(request) && request.body.includes(word)),
    );
    await work.announce([first!]);
    const verbatim = work.sendVerbatim(second!);
    verbatim.catch(() => undefined);
    for (const trap of traps) await trap.sprung();
    await work.start();
    await killSynapse(world);
    for (const trap of traps) trap.release();
    await world.synapse.start();
    await verbatim;
  },

  async 'restart-postgres'(world) {
    await midBroadcast(world, world.random.pick(STEP_NAMES), () => world.postgres.restart(() => sleep(500)));
    world.homeserverCrashes++;
  },

  // Synapse still knows the token, so it seems to be up while every delivery fails.
  async 'homeserver-without-database'(world) {
    const name = new URL(world.synapseDatabaseUrl).pathname.slice(1);
    const allow = (allowed: boolean): Promise<unknown> =>
      queryPostgres(server, `ALTER DATABASE ${name} ALLOW_CONNECTIONS ${allowed}`);
    const server = new URL('/postgres', world.synapseDatabaseUrl).href;
    await midBroadcast(world, 'send', async () => {
      await allow(false);
      await queryPostgres(
        server,
        'SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1',
        [name],
      );
    });
    world.homeserverCrashes++;
    // Longer than all of a delivery's retries.
    await sleep(1000 * (2 ** (MAX_ATTEMPTS - 1) + 4));
    await allow(true);
  },
} satisfies Record<string, Fault>;
