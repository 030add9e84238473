import { beforeAll, beforeEach, describe, expect, jest, test } from '@jest/globals';
import { roomOf } from '../../src/core/rooms/store.ts';
import { tagAndJoin, tagAndJoinTask } from '../../src/core/rooms/tag-and-join.ts';
import { HomeserverError } from '../../src/matrix/error.ts';
import { databases } from '../harness/databases.ts';
import { roomsWorld, USER } from './rooms-world.ts';

const noReply = new HomeserverError('the homeserver did not answer');
const refused = { tagged: false, joined: false, refusal: 'not invited' };

describe.each(databases)('tagging and joining on $name', ({ open }) => {
  let db, world, act, isThere, isTracked;
  beforeAll(async () => (db = await open()));
  beforeEach(async () => {
    world = await roomsWorld(db);
    await db.query('DELETE FROM accounts');
    [isThere, isTracked] = [true, false];
    act = jest.fn(async (_user, _room, { tag, join }) => ({ tagged: tag, joined: join }));
    const onBehalf = { countsAsActivity: async () => isTracked, tagAndJoin: act };
    world.means = { ableTo: async () => (isThere ? onBehalf : undefined) };
    Object.assign(world.config, { synapse_module: {}, server_notices: { auto_join: true } });
  });

  async function firstInvite() {
    await db.query(`INSERT INTO rooms (room_id, user_id, membership) VALUES ('!one', $1, 'invite')`, [USER]);
    return tagAndJoin(world, await roomOf(db, USER), { mayJoin: true });
  }
  async function catchUp(task = tagAndJoinTask(world)) {
    for (let round = 0; round < 8; round++) {
      world.now += 60_000;
      await task.run();
    }
  }
  const untagged = async () =>
    (await db.query('SELECT room_id FROM rooms WHERE NOT tagged ORDER BY 1')).map(({ room_id }) => room_id);

  test('a first invite takes one call, and leaves no job', async () => {
    expect(await firstInvite()).toEqual({ tagged: true, joined: true });
    expect(act.mock.calls).toEqual([[USER, '!one', { tag: true, join: true }]]);
    expect(await world.jobs()).toEqual([]);
  });

  test.each([
    ['is missing', () => (isThere = false)],
    ['does not reply', () => act.mockRejectedValueOnce(noReply)],
    ['has not yet heard of the invite', () => act.mockResolvedValueOnce(refused)],
  ])('if the module %s, the notice goes on, and both are done later', async (_name, spoil) => {
    spoil();
    expect(await firstInvite()).toMatchObject({ tagged: false, joined: false });
    isThere = true;
    act.mockClear();
    await catchUp();
    expect(act.mock.calls).toEqual([[USER, '!one', { tag: true, join: true }]]);
    expect([await untagged(), await world.jobs()]).toEqual([[], []]);
  });

  test('a room that the module could only join is tagged once it can tag too', async () => {
    const task = tagAndJoinTask(world);
    await catchUp(task);
    const { means } = world;
    const joining = { countsAsActivity: async () => false, tagAndJoin: async () => ({ joined: true }) };
    world.means = { ableTo: async (...wanted) => (wanted.includes('join') ? joining : undefined) };
    await firstInvite();
    await catchUp(task);
    expect(await untagged()).toEqual(['!one']);
    world.means = means;
    await catchUp(task);
    expect(await untagged()).toEqual([]);
  });

  test('nothing is done later while it would count as activity', async () => {
    isTracked = true;
    await firstInvite();
    await catchUp();
    expect(act).not.toHaveBeenCalled();
    expect(await world.jobs()).toHaveLength(1);
  });

  test('without the module, a failure is left to the delivery to retry', async () => {
    world.config.synapse_module = undefined;
    act.mockRejectedValueOnce(noReply);
    await expect(firstInvite()).rejects.toBe(noReply);
    expect(await world.jobs()).toEqual([]);
  });

  test('rooms from before the module are tagged once it is there, and not joined', async () => {
    await db.script(
      `INSERT INTO rooms (room_id, user_id, membership)
         SELECT '!' || n, '@' || n || ':a', 'invite' FROM generate_series(10, 34) n;
       INSERT INTO rooms (room_id, user_id, membership, retired) VALUES
         ('!gone', '@gone:a', 'invite', false), ('!left', '@left:a', 'leave', false),
         ('!retired', '@10:a', 'join', true), ('!spare', NULL, 'none', false);
       INSERT INTO accounts (user_id, deactivated) VALUES ('@gone:a', true)`,
    );
    const task = tagAndJoinTask(world);
    isThere = false;
    await catchUp(task);
    isThere = true;
    act.mockResolvedValueOnce(refused);
    await catchUp(task);
    expect(act.mock.calls.map(([, , steps]) => steps)).toEqual(Array(25).fill({ tag: true, join: false }));
    expect(await untagged()).toEqual([act.mock.calls[0][1], '!gone', '!left', '!retired', '!spare']);
    expect(await task.run()).toBe(false);
  });
});
