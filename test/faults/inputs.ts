import assert from 'node:assert/strict';
import { queryPostgres, requestJson, waitFor } from '../harness/index.ts';
import { SOURCE_ROLE } from './deployment.ts';
import { readRooms } from './oracle.ts';
import { holdRequest, STEPS } from './traps.ts';
import { statusOf, type Fault, type World } from './workload.ts';

/** Spoils the source mid-broadcast, until Herald has `noticed`. Some users have agreed and some have not. */
async function withBadSource(
  world: World,
  spoil: string,
  mend: string,
  noticed: () => Promise<unknown>,
): Promise<void> {
  const { proxy, work, herald, synapseDatabaseUrl } = world;
  const trap = holdRequest(proxy, STEPS.send);
  await work.start();
  await trap.sprung();
  await work.agreeThen(() => queryPostgres(synapseDatabaseUrl, spoil));
  trap.release();
  await noticed();
  const { total, deactivated } = (await statusOf(herald)).accounts;
  assert.deepEqual([total, deactivated], [work.users.length, 0]);
  await queryPostgres(synapseDatabaseUrl, mend);
  await wholeSweep(world);
}

async function wholeSweep({ herald }: World): Promise<void> {
  // The first sweep to end may have begun before now.
  for (let sweeps = 0; sweeps < 2; sweeps++) {
    const before = (await statusOf(herald)).source.swept_at;
    await waitFor(async () => (await statusOf(herald)).source.swept_at !== before);
  }
}

function listingOnly(world: World, condition: string): Promise<void> {
  const policy = (using: string): string => `ALTER POLICY listed ON users USING (${using})`;
  return withBadSource(world, policy(condition), policy('true'), () => wholeSweep(world));
}

export const INPUTS = {
  'source-down': (world) =>
    withBadSource(
      world,
      `ALTER ROLE ${SOURCE_ROLE} NOLOGIN; COMMIT;
       SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = '${SOURCE_ROLE}'`,
      `ALTER ROLE ${SOURCE_ROLE} LOGIN`,
      () =>
        waitFor(
          async () =>
            (await requestJson('GET', `${world.herald.internalUrl}/health`)).body.status === 'degraded',
        ),
    ),
  'source-empty': (world) => listingOnly(world, 'false'),
  'source-cut-short': (world) => listingOnly(world, `name < '@user${2 + world.random.below(2)}'`),

  async 'bad-transactions'(world) {
    const { herald, proxy, work, random } = world;
    const rooms = await readRooms(world);
    const invites = [...rooms].flatMap(([room_id, events]) =>
      events.filter(({ content }) => content.membership === 'invite').map((event) => ({ ...event, room_id })),
    );
    // Joined users, for whom the replayed invite is out of date.
    for (const { state_key, room_id } of random.shuffled(invites).slice(0, 2))
      await work.users.find(({ id }) => id === state_key)!.join(room_id);
    const spoiled = invites.flatMap((event) => [
      { ...event, content: { membership: 'leave' }, origin_server_ts: 1 },
      { ...event, content: { membership: 'leave' }, origin_server_ts: Date.now() },
      { ...event, [random.pick(Object.keys(event))]: random.pick([null, 1e300, [], {}, 'a\0b', '\ud800']) },
    ]);
    const events = [...[...rooms.values()].flat(), ...spoiled, null, 7, 'text', [], {}];

    const trap = holdRequest(proxy, STEPS.send);
    await work.start();
    await trap.sprung();
    const put = async (id: number, body: unknown): Promise<number> =>
      (
        await requestJson(
          'PUT',
          `${herald.internalUrl}/_matrix/app/v1/transactions/${id}`,
          body,
          herald.hsToken,
        )
      ).status;
    assert.equal(await put(1, { events: 'none' }), 400);
    for (const id of [3, 1, 3, 2]) {
      assert.equal(await put(id, { events: random.shuffled(events), ephemeral: spoiled }), 200);
      trap.release();
    }
  },
} satisfies Record<string, Fault>;
