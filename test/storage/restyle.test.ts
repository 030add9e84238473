import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { HomeserverError } from '../../src/matrix/error.ts';
import { ROOM_MARKER } from '../../src/core/rooms/blueprint.ts';
import { restyleRooms } from '../../src/core/rooms/restyle.ts';
import { declareStyle, styleOf } from '../../src/core/rooms/style.ts';
import { databases, silentLog } from '../harness/databases.ts';

const NOTICES = '@notices:example.org';
const named = (name) => styleOf(NOTICES, { profile: { displayname: 'Office' }, name });

// A spare room, with its look as Synapse writes it: a null for the missing avatar, and no topic at all.
const STATE = [
  { type: 'm.room.create', state_key: '', sender: NOTICES, content: { [ROOM_MARKER]: true } },
  { type: 'm.room.join_rules', state_key: '', content: { join_rule: 'invite' } },
  {
    type: 'm.room.member',
    state_key: NOTICES,
    content: { membership: 'join', displayname: 'Office', avatar_url: null },
  },
  { type: 'm.room.name', state_key: '', content: { name: 'Old' } },
];

describe.each(databases)('restyling on $name', ({ open }) => {
  let db, now, reads, writes, fault;
  beforeAll(async () => (db = await open()));
  beforeEach(async () => {
    [now, reads, writes, fault] = [Date.now(), [], [], undefined];
    await db.script(`DELETE FROM rooms; DELETE FROM deliveries; DELETE FROM settings;
                     INSERT INTO rooms (room_id) SELECT '!' || n FROM generate_series(1, 30) n`);
  });

  const homeserver = {
    userId: NOTICES,
    async state(roomId) {
      reads.push(roomId);
      return STATE;
    },
    async setState(roomId, _type, _key, { name }) {
      const error = fault?.(roomId);
      if (error) throw error;
      writes.push({ roomId, name });
    },
  };
  async function rounds(count) {
    const parts = { db, homeserver, log: silentLog, clock: () => new Date(now) };
    for (let round = 0; round < count; round++) expect(await restyleRooms(parts)).toBe(false);
  }

  test('rooms that already look right are read once, twenty a round, and get no event', async () => {
    await declareStyle(db, named('Old'));
    await rounds(1);
    expect(reads).toHaveLength(20);
    await rounds(3);
    expect([reads.length, writes]).toEqual([30, []]);
  });

  test('two rooms change a round, to the style declared last, and none during a delivery', async () => {
    await declareStyle(db, named('From one replica'));
    await declareStyle(db, named('From a later one'));
    await rounds(1);
    await db.query(
      `INSERT INTO deliveries (notice_id, user_id, state, priority, turn) VALUES (1, '@a:b', 'sending', 0, 1)`,
    );
    await rounds(1);
    expect(writes.map(({ name }) => name)).toEqual(['From a later one', 'From a later one']);
  });

  test('a room that fails is tried again later, after the rest', async () => {
    await declareStyle(db, named('New'));
    fault = (roomId) => roomId === reads[0] && new HomeserverError('no answer');
    await rounds(16);
    expect([reads.length, writes.length]).toEqual([30, 29]);
    [fault, now] = [undefined, now + 60_000];
    await rounds(2);
    expect(writes.slice(29)).toEqual([{ roomId: reads[0], name: 'New' }]);
  });

  test('a rate limit stops everything for as long as it says', async () => {
    await declareStyle(db, named('New'));
    fault = () => new HomeserverError('slow down', { status: 429, retryAfterMs: 5000 });
    await rounds(3);
    expect(reads).toHaveLength(1);
    [fault, now] = [undefined, now + 5000];
    await rounds(15);
    expect(writes).toHaveLength(30);
  });
});
