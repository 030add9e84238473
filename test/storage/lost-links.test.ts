import { afterEach, beforeEach, describe, expect, test } from '@jest/globals';
import { checkLinks, linkCheckTask } from '../../src/core/consent/asking/lost-links.ts';
import { HomeserverError } from '../../src/matrix/error.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { consentWorld, id } from './consent-world.ts';

const ANN = id('ann');
const LINK = { event_id: '$other', content: { body: 'https://example.org/_matrix/consent?u=ann&h=0' } };
const AGAIN = ['ann: privacy_policy 1'];

// Each test needs a new database, which is slow with the embedded one.
describe.each(databases.slice(0, 1))('lost links on $name', ({ open }) => {
  let db, world, room, requests;

  const homeserver = {
    isIn: async () => (requests++, !room.purged),
    async *ownEvents() {
      requests++;
      if (room.purged) throw new HomeserverError('not in room', { status: 403, errcode: 'M_FORBIDDEN' });
      yield* room.events;
    },
  };

  beforeEach(async () => {
    world = await consentWorld((db = await open()));
    [room, requests] = [{ events: [] }, 0];
    world.list('ann');
    await world.poll();
    await world.publish('1');
    await world.deliver();
    await db.query(`UPDATE deliveries SET event_id = '$notice'`);
    await db.query(`INSERT INTO rooms (room_id, user_id, membership) VALUES ('!one', $1, 'join')`, [ANN]);
  });
  afterEach(() => db.close());

  const check = () =>
    linkCheckTask({
      kinds: world.mirror.parts.kinds,
      db,
      homeserver,
      clock: world.now,
      log: silentLog,
      wake() {},
    }).run();

  /** Lets days pass, after which the source shows activity. Returns what is sent. */
  async function comeBack(days, fields) {
    world.passDays(days);
    world.list('ann', { last_seen_at: world.now(), ...fields });
    await world.poll();
    await check();
    return world.deliver();
  }

  async function join() {
    const at = world.now();
    await db.query(`UPDATE rooms SET membership = 'join', membership_ts = $1`, [+at]);
    await checkLinks(db, [{ user_id: ANN, at, urgent: true }], at);
    await check();
  }

  test('someone who is away, or who has accepted, costs no request', async () => {
    world.passDays(100);
    world.list('ann', { display_name: 'Ann' });
    await world.poll();
    await check();
    expect([await comeBack(1, { agreed: '1' }), requests]).toEqual([[], 0]);
  });

  test('a link in any message is enough, and so is the notice unless it was redacted', async () => {
    room.events = [LINK];
    expect(await comeBack(1)).toEqual([]);
    room.events = [{ event_id: '$notice', content: { body: 'See your account page' } }];
    expect(await comeBack(2)).toEqual([]);
    room.events = [{ event_id: '$notice', content: {} }];
    expect(await comeBack(2)).toEqual(AGAIN);
  });

  test('someone who stays active is looked at, and sent to, less and less often', async () => {
    room.events = [LINK];
    for (let minutes = 0; minutes < 20; minutes++) await comeBack(1 / 1440);
    expect(requests).toBeLessThanOrEqual(5);

    room.events = [];
    const sentOn = [];
    for (let day = 0; day < 17; day++) if ((await comeBack(1.001)).length > 0) sentOn.push(day);
    expect(sentOn).toEqual([0, 1, 3, 7, 15]);
  });

  test('someone who is only invited gets it when they join, once, however recent the last', async () => {
    await db.query(`UPDATE rooms SET membership = 'invite'`);
    expect(await comeBack(1)).toEqual([]);
    await join();
    await join();
    expect(await world.deliver()).toEqual(AGAIN);
    await join();
    expect(await world.deliver()).toEqual(AGAIN);
  });

  test('a purged room counts as a lost link, whether or not Herald knows of the purge', async () => {
    room.purged = true;
    expect(await comeBack(1)).toEqual(AGAIN);
    await db.query('UPDATE rooms SET retired = true');
    expect(await comeBack(2)).toEqual(AGAIN);
  });

  test("a new version's notice takes its place", async () => {
    await join();
    await world.publish('2');
    expect(await world.deliver()).toEqual(['ann: privacy_policy 2']);
  });
});
