import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { storeMembershipEvents } from '../../src/core/rooms/membership-events.ts';
import { askForPreparation, readPreparation } from '../../src/core/notices/preparation.ts';
import { addSpare, assignSpare, recordVetted, roomsOf } from '../../src/core/rooms/store.ts';
import { databases } from '../harness/databases.ts';

const USER = '@user:example.org';
const NAMES = { serverName: 'example.org', noticesUserId: '@notices:example.org' };

const member = (membership, origin_server_ts, room_id = '!one') => ({
  type: 'm.room.member',
  room_id,
  sender: membership === 'invite' ? NAMES.noticesUserId : USER,
  state_key: USER,
  origin_server_ts,
  content: { membership },
});

describe.each(databases)('notice rooms on $name', ({ open }) => {
  let db;
  beforeAll(async () => (db = await open()));
  beforeEach(() => db.query('DELETE FROM rooms'));

  const push = (...events) => storeMembershipEvents(db, events, NAMES, new Date());
  const room = async () => (await roomsOf(db, [USER])).get(USER);

  test('a user gets one room however many ask at once', async () => {
    for (const roomId of ['!a', '!b', '!c', '!d']) await addSpare(db, roomId);
    const given = await Promise.all([1, 2, 3, 4].map(() => assignSpare(db, USER)));
    expect(new Set(given.map(({ room_id }) => room_id)).size).toBe(1);
    expect(await db.query('SELECT count(*) FROM rooms WHERE user_id IS NULL')).toEqual([{ count: 3 }]);
  });

  test('replayed, late and malformed events change nothing', async () => {
    await addSpare(db, '!one');
    await assignSpare(db, USER);
    expect(await push(member('leave', 3), member('invite', 1))).toBe(true);
    const before = await room();
    expect(before.membership).toBe('leave');
    const malformed = [null, 7, { type: 'm.room.member' }, member('join', 9.5), member('join', 9, '!one\0')];
    expect(await push(member('leave', 3), member('join', 2), ...malformed)).toBe(false);
    expect(await room()).toEqual(before);
  });

  test.each([
    ['a second person', { ...member('invite', 5), state_key: '@bob:example.org' }, false],
    ['a remote person', { ...member('join', 5), state_key: '@eve:elsewhere.org' }, false],
    [
      'an alias',
      { type: 'm.room.canonical_alias', room_id: '!one', state_key: '', content: { alias: '#a:b' } },
      false,
    ],
    ['its own user', member('join', 5), true],
    ['the notices user', { ...member('join', 5), state_key: NAMES.noticesUserId }, true],
  ])(
    'after an event about %s, only a room that others may reach needs vetting again',
    async (_name, event, vetted) => {
      await addSpare(db, '!one');
      const before = await assignSpare(db, USER);
      await push(event);
      // A check that began before the event does not clear it.
      await recordVetted(db, before);
      expect((await room()).vetted).toBe(vetted);
    },
  );

  test("a room that Synapse makes becomes the user's only if they are in no other", async () => {
    await push(member('invite', 1));
    await push(member('invite', 2, '!two'));
    expect((await room()).room_id).toBe('!one');
    await push(member('leave', 3));
    await push(member('invite', 4, '!three'));
    expect((await room()).room_id).toBe('!three');
  });
});

describe.each(databases)('preparing rooms on $name', ({ open }) => {
  test('a request with nothing to do does not apply to whoever registers next', async () => {
    const db = await open();
    expect(await askForPreparation(db, true)).toEqual({ running: false, spare: 0, to_make: 0 });
    await db.query('INSERT INTO accounts (user_id) VALUES ($1)', [USER]);
    expect((await readPreparation(db)).to_make).toBe(0);
    await askForPreparation(db, true);
    expect((await readPreparation(db)).to_make).toBe(1);
  });
});
