import { beforeAll, beforeEach, describe, expect, jest, test } from '@jest/globals';
import { secondRoomTask } from '../../src/core/rooms/second-room.ts';
import { roomOf } from '../../src/core/rooms/store.ts';
import { storeEvents } from '../../src/core/rooms/transactions.ts';
import { databases } from '../harness/databases.ts';
import { member, roomsWorld, SPARE_STATE, USER } from './rooms-world.ts';

const LOBBY = [{ ...SPARE_STATE[0], content: {} }, ...SPARE_STATE.slice(1), member('invite', 2, '!two')];
const SYNAPSES = [...LOBBY, { type: 'm.room.power_levels', state_key: '', content: { users_default: -10 } }];

describe.each(databases)('a second room from Synapse, on $name', ({ open }) => {
  let db, world, states;
  beforeAll(async () => (db = await open()));
  beforeEach(async () => {
    const state = async (roomId) => states[roomId];
    world = await roomsWorld(db, {
      state,
      leave: jest.fn(async () => {}),
      withdrawInvite: jest.fn(async () => {}),
    });
    await world.addDelivery('sent', { finished_at: new Date(world.now) });
  });

  async function inviteToSecond(membership, second = SYNAPSES) {
    states = { '!one': [...SPARE_STATE, member(membership, 1)], '!two': second };
    await db.query(`INSERT INTO rooms (room_id, user_id, membership) VALUES ('!one', $1, $2)`, [
      USER,
      membership,
    ]);
    await storeEvents(world, [member('invite', 2, '!two')]);
  }

  async function afterRound() {
    await secondRoomTask(world).run();
    return {
      inUse: (await roomOf(db, USER)).room_id,
      deliveries: (await db.query('SELECT state FROM deliveries ORDER BY turn')).map(({ state }) => state),
      withdrawn: world.homeserver.withdrawInvite.mock.calls.map(([roomId]) => roomId),
      left: world.homeserver.leave.mock.calls.flat(),
    };
  }

  test('replaces a room that the user never joined, and gets its notices', async () => {
    await inviteToSecond('invite');
    expect(await afterRound()).toEqual({
      inUse: '!two',
      deliveries: ['queued'],
      withdrawn: ['!one'],
      left: [],
    });
  });

  test('is used from then on by a member of the first, who gets nothing twice', async () => {
    await inviteToSecond('join');
    expect(await afterRound()).toEqual({
      inUse: '!two',
      deliveries: ['sent'],
      withdrawn: [],
      left: ['!one'],
    });
  });

  test('also gets a notice that was on its way to the first', async () => {
    await inviteToSecond('invite');
    await world.addDelivery('sending', { finished_at: new Date(world.now) });
    expect((await afterRound()).withdrawn).toEqual([]);
    await db.query(`UPDATE deliveries SET state = 'sent'`);
    world.now += 60_000;
    expect(await afterRound()).toMatchObject({ deliveries: ['queued', 'queued'], withdrawn: ['!one'] });
  });

  test('closes no room that Synapse made too', async () => {
    await inviteToSecond('invite');
    states['!one'] = SYNAPSES;
    expect(await afterRound()).toEqual({ inUse: '!one', deliveries: ['sent'], withdrawn: [], left: [] });
  });

  test('is not used if it is no notice room', async () => {
    await inviteToSecond('invite', LOBBY);
    expect(await afterRound()).toEqual({ inUse: '!one', deliveries: ['sent'], withdrawn: [], left: [] });
  });
});
