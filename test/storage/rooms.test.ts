import { beforeAll, beforeEach, describe, expect, jest, test } from '@jest/globals';
import { isDormant, MAY_BE_ASKED } from '../../src/core/consent/behind.ts';
import { RoomsWanted } from '../../src/core/notices/preparation.ts';
import { blockCheckTask } from '../../src/core/rooms/blocked.ts';
import { inviteBackTask, retryRefusedInvites } from '../../src/core/rooms/invite-back.ts';
import { restyleTask } from '../../src/core/rooms/restyle.ts';
import { SpareRoomsTask } from '../../src/core/rooms/spares.ts';
import {
  addSpare,
  assignSpare,
  countRooms,
  recheckRoomsAfterRestore,
  roomOf,
} from '../../src/core/rooms/store.ts';
import { declareStyle, styleOf } from '../../src/core/rooms/style.ts';
import { storeEvents, storeReceipts } from '../../src/core/rooms/transactions.ts';
import { vetState } from '../../src/core/rooms/vetting.ts';
import { migrate, readMigrations } from '../../src/db/migrate.ts';
import { connectDatabase } from '../../src/db/open.ts';
import { HomeserverError } from '../../src/matrix/error.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { waitFor } from '../harness/wait-for.ts';
import { member, NOTICES, roomsWorld, SPARE_STATE, USER } from './rooms-world.ts';

const noReply = new HomeserverError('the homeserver did not answer');
const rateLimit = new HomeserverError('slow down', { status: 429, retryAfterMs: 5000 });
const named = (name) => styleOf({ userId: NOTICES, profile: { displayname: 'Office' }, name });

describe.each(databases)('notice rooms on $name', ({ name, open, emptyLocation }) => {
  let db, world, homeserver, membership;
  beforeAll(async () => (db = await open()));
  beforeEach(() => startWorld(db));

  async function startWorld(database) {
    membership = 'invite';
    world = await roomsWorld(database, {
      state: jest.fn(async () => [...SPARE_STATE, member(membership, world.now)]),
      invite: jest.fn(async () => {}),
      setState: jest.fn(async () => {}),
      isBlocked: jest.fn(async () => false),
      withdrawInvite: jest.fn(async () => {}),
    });
    ({ homeserver } = world);
  }

  const push = (...events) => storeEvents(world, events);
  const room = () => roomOf(world.db, USER);
  const openRoom = async () => world.rooms.open({ user_id: USER, kind: 'user' }, await room(), false);
  const deliveryStates = async () =>
    (await world.db.query('SELECT state FROM deliveries ORDER BY turn')).map(({ state }) => state);
  const inviteBack = (hasMoreToRead = true) =>
    inviteBackTask({
      ...world,
      mirror: { refresh: async () => ({ accounts: new Map([[USER, { kind: 'user' }]]) }) },
      hasMoreToRead: async () => hasMoreToRead,
    }).run();

  test('a user gets one room however many ask at once', async () => {
    for (const roomId of ['!a', '!b', '!c', '!d']) await addSpare(db, roomId);
    const given = await Promise.all([1, 2, 3, 4].map(() => assignSpare(db, USER)));
    expect(new Set(given.map(({ room_id }) => room_id)).size).toBe(1);
    expect(await db.query('SELECT count(*) FROM rooms WHERE user_id IS NULL')).toEqual([{ count: 3 }]);
  });

  test('someone who goes ahead gets the first room that is finished, and no more are made', async () => {
    const finish = [];
    world.rooms.makeSpare = () => new Promise((made) => finish.push(made)).then((id) => addSpare(db, id));
    const openFor = (user_id, goesAhead) => world.rooms.open({ user_id, goesAhead }, undefined, false);
    const other = openFor('@other:example.org', false);
    await waitFor(() => finish.length === 1);
    const ahead = openFor(USER, true);
    await waitFor(() => finish.length === 2);
    finish[0]('!first');
    expect(await ahead).toMatchObject({ room_id: '!first' });
    finish[1]('!second');
    expect(await other).toMatchObject({ room_id: '!second' });
    expect(finish).toHaveLength(2);
  });

  test('without the module, Synapse is asked for the room of a suspended user, since only it can join them', async () => {
    world.config.server_notices.auto_join = true;
    const roomFor = jest.fn(() => push(member('invite', 1), member('join', 2)).then(room));
    world.rooms.unencrypted = { roomFor };
    const open = async () => world.rooms.open({ user_id: USER, suspended: true }, await room(), false);
    membership = 'join';
    expect([(await open()).membership, (await open()).membership]).toEqual(['join', 'join']);
    expect(roomFor).toHaveBeenCalledTimes(1);
  });

  test('after a restore the next notice invites again, once', async () => {
    await push(member('invite', 1));
    await recheckRoomsAfterRestore(db);
    await openRoom();
    await openRoom();
    expect(homeserver.invite.mock.calls).toEqual([['!one', USER]]);
  });

  describe('events that the homeserver pushes', () => {
    test('replayed, late and malformed events change nothing', async () => {
      await addSpare(db, '!one');
      await assignSpare(db, USER);
      expect(await push(member('leave', 3), member('invite', 1))).toBe(true);
      const before = await room();
      expect(before.membership).toBe('leave');
      const malformed = [
        null,
        7,
        { type: 'm.room.member' },
        member('join', 9.5),
        member('join', 9, '!one\0'),
      ];
      expect(await push(member('leave', 3), member('join', 2), ...malformed)).toBe(false);
      expect(await room()).toEqual(before);
    });

    test('a first join to an untagged room, or two changes at one time, have the room checked', async () => {
      await push(member('invite', 1));
      expect(await push(member('join', 2))).toBe(true);
      expect(await push(member('join', 3))).toBe(false);
      expect(await push(member('invite', 3))).toBe(true);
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
      ['the notices user', { ...member('join', 5), state_key: NOTICES }, true],
    ])(
      'after an event about %s, only a room that others may reach needs vetting again',
      async (_name, event, vetted) => {
        await addSpare(db, '!one');
        const before = await assignSpare(db, USER);
        await push(event);
        // A check that began before the event does not clear it.
        await vetState(world, { ...before, vetted: false }, SPARE_STATE);
        expect((await room()).vetted).toBe(vetted);
        await vetState(world, await room(), SPARE_STATE);
        expect((await room()).vetted).toBe(true);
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

    test.each([
      ['a notice reaches to that notice', '$notice', 1_700_000_000_123],
      ['another event reaches to when it was given', '$join', 1_800_000_000_000],
    ])('a read receipt for %s', async (_name, eventId, readUpTo) => {
      await push(member('invite', 1));
      await world.addDelivery('sent', { event_id: '$notice', finished_at: new Date(1_700_000_000_123) });
      const content = { [eventId]: { 'm.read': { [USER]: { ts: 1_800_000_000_000 } } } };
      await storeReceipts(world, [null, { type: 'm.receipt', room_id: '!one', content }]);
      expect(await db.query('SELECT FROM rooms WHERE read_up_to = $1', [new Date(readUpTo)])).toHaveLength(1);
    });
  });

  describe('inviting back', () => {
    test('someone who keeps rejecting waits longer each time, and a failure is tried again', async () => {
      await push(member('invite', 1));
      membership = 'leave';
      homeserver.invite.mockRejectedValueOnce(noReply);
      for (const [index, wait] of [10_000, 2000, 8000].entries()) {
        await push(member('leave', ++world.now));
        await inviteBack();
        world.now += wait - 2;
        await inviteBack();
        expect(homeserver.invite).toHaveBeenCalledTimes(index + 1);
        world.now += 2;
        await inviteBack();
        expect(homeserver.invite).toHaveBeenCalledTimes(index + 2);
      }
      expect(await world.jobs()).toEqual([]);
    });

    test.each([
      ['when_needed', 0],
      ['always', 1],
    ])(
      'with invite_back: %s, someone who leaves with nothing to read gets %i invites',
      async (setting, invites) => {
        world.config.server_notices.invite_back = setting;
        await push(member('invite', 1), member('join', 2), member('leave', 3));
        membership = 'leave';
        await inviteBack(false);
        expect([homeserver.invite.mock.calls.length, await world.jobs()]).toEqual([invites, []]);
      },
    );

    test('a refused invite is tried again at growing intervals, while there is something to read', async () => {
      await push(member('invite', 1), member('leave', 2));
      membership = 'leave';
      homeserver.invite.mockRejectedValue(new HomeserverError('no', { status: 403, errcode: 'M_FORBIDDEN' }));
      const tries = [];
      for (let second = 0; second <= 16; second += 2, world.now += 2000) {
        await inviteBack();
        if (homeserver.invite.mock.calls.length > tries.length) tries.push(second);
      }
      expect(tries).toEqual([0, 2, 4, 8, 16]);
      await retryRefusedInvites(db, [USER], world.clock());
      await inviteBack(false);
      expect([homeserver.invite.mock.calls.length, await world.jobs()]).toEqual([6, []]);
    });

    test('someone who left an adopted room is looked at only once a survey has ended', async () => {
      membership = 'leave';
      const many = Array.from({ length: 200 }, (_, index) => `!known${index}`);
      await db.query('INSERT INTO rooms (room_id) SELECT unnest($1::text[])', [many]);
      homeserver.joinedRooms = async () => ['!one', ...many, '!last'];
      homeserver.state
        .mockResolvedValueOnce([...SPARE_STATE, member('leave', 1)])
        .mockRejectedValueOnce(noReply)
        .mockResolvedValueOnce(undefined);
      await expect(world.rooms.survey()).rejects.toBe(noReply);
      expect([(await room()).room_id, await world.jobs()]).toEqual(['!one', []]);
      await world.rooms.survey();
      expect(await world.jobs()).toEqual([{ queue: 'invite_back', key: '!one' }]);
    });
  });

  describe('blocked rooms', () => {
    async function sendNotice() {
      world.now++;
      await openRoom();
      await world.addDelivery('sent', { finished_at: world.clock() });
      (await world.rooms.noteOpened(db))();
    }

    test('a check is not lost with a transaction that fails', async () => {
      await push(member('invite', 1));
      await openRoom();
      const failing = db.transaction((sql) =>
        world.rooms.noteOpened(sql).then(() => Promise.reject(noReply)),
      );
      await expect(failing).rejects.toBe(noReply);
      await world.rooms.noteOpened(db);
      expect(await world.jobs()).toContainEqual({ queue: 'block_check', key: '!one' });
    });

    test('every notice since the last check that found no block is sent again, and none before', async () => {
      await push(member('invite', 1));
      await sendNotice();
      await blockCheckTask(world).run();
      homeserver.isBlocked.mockResolvedValue(true);
      await sendNotice();
      await sendNotice();
      await blockCheckTask(world).run();
      expect(await deliveryStates()).toEqual(['sent', 'queued', 'queued']);
      expect([await room(), await world.jobs()]).toEqual([undefined, []]);
      expect(homeserver.withdrawInvite.mock.calls).toEqual([['!one', USER]]);
    });

    test('nothing is sent again to someone who turns out to have joined', async () => {
      await push(member('invite', 1));
      await sendNotice();
      homeserver.isBlocked.mockResolvedValue(true);
      membership = 'join';
      await blockCheckTask(world).run();
      expect([await deliveryStates(), await world.jobs()]).toEqual([['sent'], []]);
    });

    test('no room is checked during a delivery', async () => {
      await push(member('invite', 1));
      await sendNotice();
      await world.addDelivery('sending');
      await blockCheckTask(world).run();
      expect(homeserver.isBlocked).not.toHaveBeenCalled();
    });
  });

  describe('restyling', () => {
    const reads = () => homeserver.state.mock.calls.map(([roomId]) => roomId);
    let writes, fault;
    beforeEach(async () => {
      [writes, fault] = [[], undefined];
      await db.query(`INSERT INTO rooms (room_id) SELECT '!' || n FROM generate_series(1, 30) n`);
      homeserver.state.mockResolvedValue(SPARE_STATE);
      homeserver.setState = async (roomId, _type, _key, { name }) => {
        if (fault?.(roomId)) throw fault(roomId);
        writes.push({ roomId, name });
      };
    });

    async function rounds(count) {
      // Never at once: the rest between rounds is what paces the work.
      for (let round = 0; round < count; round++)
        expect([false, 1000]).toContain(await restyleTask(world).run());
    }

    test('rooms that already look right are read once, twenty a round, and get no event', async () => {
      await declareStyle(db, named('Old'));
      await rounds(1);
      expect(reads()).toHaveLength(20);
      await rounds(3);
      expect([reads().length, writes]).toEqual([30, []]);
    });

    test('two rooms change a round, to the style declared last, and none during a delivery', async () => {
      await declareStyle(db, named('From one replica'));
      await declareStyle(db, named('From a later one'));
      await rounds(1);
      await world.addDelivery('sending');
      await rounds(1);
      expect(writes.map(({ name }) => name)).toEqual(['From a later one', 'From a later one']);
    });

    test('rooms of any other style are found, whichever way its fingerprint sorts', async () => {
      await declareStyle(db, named('New'));
      await db.query(
        `UPDATE rooms SET style = CASE room_id WHEN '!1' THEN '0' WHEN '!2' THEN 'z' ELSE $1 END`,
        [named('New').fingerprint],
      );
      await rounds(2);
      expect(reads().sort()).toEqual(['!1', '!2']);
    });

    test('a room that fails is tried again later, after the rest', async () => {
      await declareStyle(db, named('New'));
      fault = (roomId) => roomId === reads()[0] && noReply;
      await rounds(16);
      expect([reads().length, writes.length]).toEqual([30, 29]);
      [fault, world.now] = [undefined, world.now + 60_000];
      await rounds(2);
      expect(writes.slice(29)).toEqual([{ roomId: reads()[0], name: 'New' }]);
    });

    test('a rate limit ends the round, so that the runner waits for as long as it says, and loses no room', async () => {
      await declareStyle(db, named('New'));
      fault = () => rateLimit;
      await expect(restyleTask(world).run()).rejects.toBe(rateLimit);
      expect(reads()).toHaveLength(1);
      [fault, world.now] = [undefined, world.now + 5000];
      await rounds(15);
      expect(writes).toHaveLength(30);
    });
  });

  describe('spare rooms', () => {
    let wanted, rooms, task;
    beforeEach(async () => {
      await db.script('DELETE FROM accounts; DELETE FROM notices');
      wanted = new RoomsWanted(db, { MAY_BE_ASKED, isDormant });
      rooms = {
        usesSpares: async () => true,
        survey: jest.fn(async () => {}),
        makeSpare: jest.fn(() => addSpare(db, `!${rooms.makeSpare.mock.calls.length}`)),
      };
      task = new SpareRoomsTask({ ...world, rooms, demand: wanted });
    });

    async function requestFor(...names) {
      await db.query('INSERT INTO accounts (user_id) SELECT unnest($1::text[])', [names]);
      await wanted.request(true);
    }
    async function finish() {
      while ((await task.run()) !== false);
    }

    test('a request with nothing to do does not apply to whoever registers next', async () => {
      expect(await wanted.request(true)).toEqual({ running: false, spare: 0, to_make: 0 });
      await db.query('INSERT INTO accounts (user_id) VALUES ($1)', [USER]);
      expect(await wanted.count()).toBe(0);
      await wanted.request(true);
      expect(await wanted.count()).toBe(1);
    });

    test('rooms are made ahead of a scheduled notice, for its audience alone, and given to nobody', async () => {
      await db.script(`
        INSERT INTO accounts (user_id) VALUES ('@staff-1:b'), ('@staff-2:b'), ('@other:b');
        INSERT INTO notices (kind, created_at, started, pattern) VALUES ('announcement', now(), false, '@staff-%')`);
      await finish();
      await finish();
      expect(await countRooms(db)).toMatchObject({ total: 0, spare: 2 });
    });

    test('rooms are made ahead of a scheduled policy, for those who will be asked at once', async () => {
      const own = await open();
      await own.script(`
        INSERT INTO accounts (user_id, kind, created_at) VALUES ('@ann:b', 'user', '2020-01-01'),
          ('@bob:b', 'user', '2020-01-01'), ('@robot:b', 'bot', now());
        UPDATE consent_rules SET send_notices = true, dormant_after_ms = 86400000;
        INSERT INTO policy_versions (policy_id, version, version_key, name, default_language, sha256, scheduled_for)
        VALUES ('terms', '1', '1', 'Terms', 'en', '', now() + interval '1 hour')`);
      const demand = new RoomsWanted(own, { MAY_BE_ASKED, isDormant });
      expect(await demand.current()).toMatchObject({ requested: false });
      // Nobody is dormant where the source reports no activity.
      expect(await demand.count()).toBe(2);
      await own.query(`UPDATE accounts SET last_seen_at = now() WHERE user_id = '@ann:b'`);
      expect(await demand.count()).toBe(1);
    });

    test('a request waits for deliveries, and ends once it is met', async () => {
      await requestFor('@a:b', '@b:b');
      await world.addDelivery('sending');
      await finish();
      expect(rooms.makeSpare).not.toHaveBeenCalled();
      await db.query('DELETE FROM deliveries');
      await finish();
      expect([(await wanted.read()).spare, await wanted.current()]).toEqual([2, undefined]);
    });

    test.each([
      ['a lost reply', noReply, 2],
      ['a rate limit', rateLimit, 1],
    ])('after %s, rooms are surveyed again only if one may have been made', async (_name, error, surveys) => {
      await requestFor('@a:b', '@b:b');
      rooms.makeSpare.mockRejectedValueOnce(error);
      await expect(task.run()).rejects.toBe(error);
      await finish();
      expect([rooms.survey.mock.calls.length, (await wanted.read()).spare]).toEqual([surveys, 2]);
    });
  });

  // An empty embedded database takes seconds to make, and the releases' test migrates one.
  if (name !== 'postgres') return;
  test('work that was under way before rooms had jobs is finished', async () => {
    const old = await connectDatabase(await emptyLocation(), silentLog);
    try {
      await migrate(old, readMigrations().slice(0, 16));
      await startWorld(old);
      await old.script(`
        INSERT INTO rooms (room_id, user_id, membership, invited_at, style, check_at, restyle_at, unchecked_since, block_check_at)
        VALUES ('!one', '${USER}', 'invite', now(), 'a', NULL, '2020-01-01', '2020-01-02T00:00Z', '2020-01-03'),
          ('!left', '@left:example.org', 'leave', 'epoch', 'a', '2020-01-01', NULL, NULL, NULL),
          ('!surveyed', '@adopted:example.org', 'leave', NULL, '', '9999-01-01T00:00:00Z', NULL, NULL, NULL)`);
      for (const day of ['01', '02'])
        await world.addDelivery('sent', { finished_at: new Date(`2020-01-${day}T23:00Z`) });
      await migrate(old);

      expect(await world.jobs()).toEqual([
        { queue: 'block_check', key: '!one' },
        { queue: 'invite_back', key: '!left' },
        { queue: 'restyle', key: '!one' },
      ]);
      expect(
        await old.query('SELECT style, invite_in_doubt, awaits_survey FROM rooms ORDER BY room_id'),
      ).toEqual([
        { style: 'a', invite_in_doubt: true, awaits_survey: false },
        { style: 'a', invite_in_doubt: false, awaits_survey: false },
        { style: null, invite_in_doubt: false, awaits_survey: true },
      ]);

      homeserver.isBlocked.mockResolvedValue(true);
      await blockCheckTask(world).run();
      expect(await deliveryStates()).toEqual(['sent', 'queued']);
      homeserver.state.mockResolvedValue([
        ...SPARE_STATE,
        { ...member('leave', 1), state_key: '@left:example.org' },
      ]);
      const accounts = new Map([['@left:example.org', { kind: 'user' }]]);
      await inviteBackTask({ ...world, mirror: { refresh: async () => ({ accounts }) } }).run();
      expect(homeserver.invite.mock.calls).toEqual([['!left', '@left:example.org']]);
    } finally {
      await old.close();
    }
  });
});
