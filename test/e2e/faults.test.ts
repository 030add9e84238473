import { statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from '@jest/globals';
import { lockFolder } from '../../src/db/folder-lock.ts';
import { createWorld, playRound } from '../faults/engine.ts';
import { violations } from '../faults/oracle.ts';
import { onlyRoomOf, requestJson, runCommand, successOf, temporaryFolder } from '../harness/index.ts';

const SEED = 1;
const TIMEOUT_MS = 600_000;

// The two deployments run side by side, since much of a round is waiting for a lease to end.
describe('each user gets each notice once, in order, in one room, and no agreement is lost', () => {
  const worlds = [];
  afterAll(() => Promise.all(worlds.map((world) => world.stop())));

  async function play(database, faults) {
    const world = await createWorld(database, SEED);
    worlds.push(world);
    for (const fault of faults) await playRound(world, fault);
    expect(world.work.agreed.size).toBeGreaterThan(0);
    return world;
  }

  test.concurrent(
    'on PostgreSQL, through lost replicas, crashes of every part, bad transactions and refusals',
    () =>
      play('postgres', [
        'kill-one-replica-and-freeze-another',
        'kill-both',
        'restart-postgres',
        'bad-transactions',
        'misrouted',
        'refused-for-good',
      ]),
    TIMEOUT_MS,
  );

  test.concurrent(
    'on the embedded database, through crashes, bad replies and a bad source; and planted breaches are found',
    async () => {
      const world = await play('embedded', [
        'lose-sends-and-kill-synapse',
        'kill-herald',
        'bad-answers',
        'lose-replies',
        'revoked-token',
        'source-down',
        'source-empty',
        'source-cut-short',
      ]);

      const { synapse, herald, work } = world;
      const [, repeated, reordered, doubled] = work.users;
      const asHerald = (method, path, body) =>
        successOf(requestJson(method, `${synapse.url}/_matrix/client/v3${path}`, body, herald.asToken));
      const again = { msgtype: 'm.text', body: work.promised.get(repeated.id).at(-1) };
      await asHerald('PUT', `/rooms/${await onlyRoomOf(repeated)}/send/m.room.message/planted`, again);
      work.promised.get(reordered.id).reverse();
      work.agreed.add(work.users.at(-1).id);
      await asHerald('POST', '/createRoom', { invite: [doubled.id] });
      for (let count = 0; count < 7; count++) await asHerald('POST', '/createRoom', {});

      expect(await violations(world)).toEqual(
        expect.arrayContaining([
          expect.stringContaining(`${repeated.id} got`),
          expect.stringContaining(`${reordered.id} got`),
          `${doubled.id} has 2 rooms`,
          expect.stringContaining('rooms are empty'),
          expect.stringContaining('is not in the ledger'),
        ]),
      );
    },
    TIMEOUT_MS,
  );
});

(process.platform === 'linux' ? test : test.skip)(
  "of two that find a killed process's lock at once, one gets the folder",
  async () => {
    const folder = temporaryFolder('lock').path;
    const listenAndDie = `net.createServer().listen('lock', () => process.kill(process.pid, 'SIGKILL'))`;
    await runCommand(process.execPath, ['-e', listenAndDie], { cwd: folder });
    expect(statSync(join(folder, 'lock')).isSocket()).toBe(true);
    const tries = await Promise.allSettled([lockFolder(folder), lockFolder(folder)]);
    const holders = tries.filter(({ status }) => status === 'fulfilled');
    await Promise.all(holders.map(({ value: unlock }) => unlock()));
    expect(holders).toHaveLength(1);
  },
);
