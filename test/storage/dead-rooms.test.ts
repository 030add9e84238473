import { beforeAll, beforeEach, describe, expect, jest, test } from '@jest/globals';
import { listDeadRooms } from '../../src/core/rooms/dead.ts';
import { purgeTask, queuePurges, readPurgeProgress, stopPurging } from '../../src/core/rooms/purge.ts';
import { roomOf } from '../../src/core/rooms/store.ts';
import { databases } from '../harness/databases.ts';
import { member, roomsWorld, SPARE_STATE, USER } from './rooms-world.ts';

const visitor = (membership) => ({ ...member(membership, 1), state_key: '@visitor:example.org' });
const roomWith = (...members) => [...SPARE_STATE, ...members];
const LOBBY = [{ ...SPARE_STATE[0], content: {} }, ...SPARE_STATE.slice(1), member('leave', 1)];

describe.each(databases)('dead rooms on $name', ({ open }) => {
  let db, world, parts, synapse, states, inSource, onSynapse, running;
  beforeAll(async () => (db = await open()));
  beforeEach(async () => {
    [states, inSource, onSynapse, running] = [new Map(), { deactivated: true }, { deactivated: true }, false];
    synapse = {
      roomState: async (roomId) => states.get(roomId),
      user: async () => onSynapse,
      startPurge: jest.fn(async (roomId) => `purge of ${roomId}`),
      isPurging: async () => running,
    };
    world = await roomsWorld(db, { admin: synapse });
    const refresh = async () => ({ accounts: new Map([[USER, inSource]]), problem: inSource.problem });
    parts = { ...world, synapse, mirror: { refresh } };
    await db.script('DELETE FROM accounts');
    await db.query('INSERT INTO accounts (user_id, deactivated) VALUES ($1, true)', [USER]);
  });

  async function addRoom(roomId, state, { user_id = USER, retired = false } = {}) {
    states.set(roomId, state);
    await db.query('INSERT INTO rooms (room_id, user_id, retired) VALUES ($1, $2, $3)', [
      roomId,
      user_id,
      retired,
    ]);
    await queuePurges(db, [roomId], new Date(world.now++));
  }
  // A new task each time, as after a restart.
  const round = () => purgeTask(parts).run();
  const started = () => synapse.startPurge.mock.calls.flat();
  const alive = { deactivated: false };
  const retired = { retired: true };
  const erased = { retired: true, user_id: null };

  test.each([
    ["a deactivated user's room", 'deactivated', roomWith(member('leave', 1)), {}],
    ["a deactivated user's pending invite", 'deactivated', roomWith(member('invite', 1)), {}],
    ["an erased user's room", 'deactivated', roomWith(member('leave', 1)), erased],
    ['a retired room that its user left', 'empty', roomWith(member('leave', 1)), retired, alive, alive],
    ['the room in use of someone who left it', undefined, roomWith(member('leave', 1)), {}, alive, alive],
    ['a retired room with its user in it', undefined, roomWith(member('join', 1)), retired, alive, alive],
    ['a retired room with its user invited', undefined, roomWith(member('invite', 1)), retired, alive, alive],
    ['a room that a visitor is in', undefined, roomWith(member('leave', 1), visitor('join')), retired],
    ['a room that was not made for notices', undefined, LOBBY, retired],
    ['a room whose state cannot be seen', undefined, [], retired],
    ['a spare room', undefined, roomWith(), { user_id: null }],
    [
      'the room of someone whom the source has active again',
      undefined,
      roomWith(member('leave', 1)),
      {},
      alive,
    ],
    [
      'the room of someone who is active on Synapse',
      undefined,
      roomWith(member('leave', 1)),
      {},
      undefined,
      alive,
    ],
    ['the room of an erased user who is back', undefined, roomWith(member('leave', 1)), erased, alive, alive],
  ])('%s is dead for the reason: %s', async (...[, reason, state, record, source, homeserver]) => {
    await addRoom('!one', state, record);
    [inSource, onSynapse] = [source ?? inSource, homeserver ?? onSynapse];
    expect((await listDeadRooms(parts, '')).items.map((room) => room.reason)).toEqual(reason ? [reason] : []);
    await round();
    expect(started()).toEqual(reason ? ['!one'] : []);
  });

  test('nothing is listed or purged while the source cannot be read', async () => {
    await addRoom('!one', roomWith(member('leave', 1)));
    inSource.problem = 'no route to the source';
    await expect(listDeadRooms(parts, '')).rejects.toThrow('no route');
    await round();
    expect([started(), await readPurgeProgress(db)]).toMatchObject([[], { waiting: 1, failing: 1 }]);
  });

  test('rooms go one at a time, and count as purged only once they are gone', async () => {
    await addRoom('!one', roomWith(member('leave', 1)));
    await addRoom('!two', roomWith(member('leave', 1)), retired);
    await world.addDelivery('sent');
    running = true;
    for (let rounds = 0; rounds < 3; rounds++) await round();
    expect([started(), await roomOf(db, USER)]).toEqual([['!one'], undefined]);
    expect(await readPurgeProgress(db)).toMatchObject({ waiting: 2, purged: 0 });

    // Stopping drops the room that is waiting, and not the one that is under way.
    await stopPurging(db);
    running = false;
    states.delete('!one');
    await round();
    expect(await readPurgeProgress(db)).toMatchObject({ waiting: 0, purged: 1 });
    expect(await db.query('SELECT state, room_id FROM deliveries')).toEqual([
      { state: 'sent', room_id: '!one' },
    ]);
  });

  test('a purge that ends with the room still there is reported, and tried again', async () => {
    await addRoom('!one', roomWith(member('leave', 1)));
    await round();
    await round();
    expect(await readPurgeProgress(db)).toMatchObject({
      failing: 1,
      error: expect.stringContaining('still there'),
    });
    world.now += 60_000;
    await round();
    expect(started()).toEqual(['!one', '!one']);
  });

  test('the pages of the list hold every dead room once', async () => {
    await db.query(
      `INSERT INTO rooms (room_id, retired) SELECT '!' || n, n % 100 = 0 OR n < 70 FROM generate_series(1, 6000) n`,
    );
    synapse.roomState = async () => roomWith();
    const found = [];
    for (let page = { next: '' }; page.next !== null; found.push(...page.items))
      page = await listDeadRooms(parts, page.next);
    expect([found.length, new Set(found.map(({ room_id }) => room_id)).size]).toEqual([129, 129]);
  });
});
