import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { noteActivity, releaseIfBack } from '../../src/core/consent/index.ts';
import { AWAITING_ACTIVITY, PRIORITY } from '../../src/core/delivery/index.ts';
import { claim, record } from '../../src/core/delivery/outbox.ts';
import { queueNextSlice, queuePersonalNotice } from '../../src/core/notices/index.ts';
import { DAY_MS, later } from '../../src/runtime/clock.ts';
import { databases } from '../harness/databases.ts';
import { id, noticeWorld } from './notice-world.ts';

const MINUTE_MS = 60_000;

describe.each(databases)('active users on $name', ({ open }) => {
  let db, world, parts;
  beforeAll(async () => void (db = await open()));
  beforeEach(async () => {
    world = await noticeWorld(db);
    ({ parts } = world);
    // Without activity they are sent to in this order.
    for (const [index, name] of ['ann', 'ben', 'cas', 'dee'].entries())
      await world.addAccounts([name], { last_seen_at: later(parts.clock(), -(index + 1) * DAY_MS) });
  });

  const see = (name, came_back) => noteActivity(parts, [{ user_id: id(name), at: parts.clock(), came_back }]);
  const order = async (limit = 10) => (await claim(db, limit)).map(({ user_id }) => user_id.slice(1, 4));
  const isPolled = async () =>
    (await db.query(AWAITING_ACTIVITY.map((query) => `(${query})`).join(' UNION ALL '))).length > 0;
  const hold = (deliveries, reason) =>
    record(
      db,
      deliveries.map((each) => ({ ...each, state: 'held', reason })),
    );
  async function broadcast() {
    const notice = await world.announce({ all: true, body: 'News' });
    await world.queueAll();
    // As if it were to many more.
    await db.query('UPDATE deliveries SET priority = $1', [PRIORITY.bulk]);
    return notice;
  }

  test('whoever came back last goes first, after a sign-in link and a notice to one person', async () => {
    await broadcast();
    await world.addAccounts(['eve', 'fay']);
    await see('cas');
    await see('dee');
    const until = later(parts.clock(), DAY_MS);
    await queuePersonalNotice(db, { kind: 'signin', user_id: id('eve'), until }, parts.clock());
    await world.announce({ users: ['fay'], body: 'Just for you' });
    expect(await order()).toEqual(['fay', 'eve', 'dee', 'cas', 'ann', 'ben']);
  });

  test('someone who stays online goes before the absent, and never overtakes a later arrival', async () => {
    await broadcast();
    await see('ben', false);
    await see('cas');
    await see('dee');
    for (let times = 0; times < 4; times++) {
      world.pass(2 * MINUTE_MS);
      await see('cas');
      await see('ben', false);
    }
    await world.addAccounts(['cas'], { last_seen_at: parts.clock() });
    expect(await order()).toEqual(['dee', 'cas', 'ben', 'ann']);
  });

  test('someone who leaves and comes back goes to the front again', async () => {
    await broadcast();
    await see('cas');
    await see('dee');
    world.pass(10 * MINUTE_MS);
    await see('cas');
    expect(await order(2)).toEqual(['cas', 'dee']);
  });

  test('a broadcast that is still being queued reaches them at once, and only once', async () => {
    await db.query(
      `INSERT INTO accounts (user_id, last_seen_at)
       SELECT '@u' || n || ':example.org', $1 FROM generate_series(1, 2001) n`,
      [parts.clock()],
    );
    await world.announce({ all: true, body: 'News' });
    const deliveriesToDee = () => db.query('SELECT FROM deliveries WHERE user_id = $1', [id('dee')]);
    expect(await deliveriesToDee()).toEqual([]);
    await see('dee');
    expect(await order(1)).toEqual(['dee']);
    while (await queueNextSlice(db, parts.kinds));
    expect(await deliveriesToDee()).toHaveLength(1);
  });

  test('a delivery that the dispatcher has lined up keeps its lead if it is given back', async () => {
    await broadcast();
    const lined = await claim(db, 4);
    await see('dee');
    await record(
      db,
      lined.map((each) => ({ ...each, state: 'queued' })),
    );
    expect(await order(1)).toEqual(['dee']);
  });

  test('a delivery held as dormant is released, even if it was being held at that moment', async () => {
    await db.query(
      `INSERT INTO consent_rules (dormant_after_ms) VALUES ($1)
       ON CONFLICT (only_row) DO UPDATE SET dormant_after_ms = $1`,
      [DAY_MS / 2],
    );
    await broadcast();
    const [ann, ben, ...others] = await claim(db, 4);
    await hold([ann], 'dormant');
    await see('ann');
    await see('ben');
    await hold([ben, ...others], 'dormant');
    await releaseIfBack(db, [ben.id, others[0].id], parts.clock());
    expect(await order()).toEqual(['ben', 'ann']);
  });

  test('a paused notice stays paused', async () => {
    await world.act(await broadcast(), 'pause');
    await world.queueAll();
    await see('dee');
    expect([await order(), await isPolled()]).toEqual([[], false]);
  });

  test('the source is asked only while a broadcast is queued, or held for the dormant', async () => {
    const polled = [await isPolled()];
    await broadcast();
    polled.push(await isPolled());
    const [first] = await claim(db, 4);
    polled.push(await isPolled());
    await hold([first], 'dormant');
    expect([...polled, await isPolled()]).toEqual([false, true, false, true]);
  });

  test('an account that was locked is read again when it is active', async () => {
    await world.addAccounts(['ann']);
    await db.query(`UPDATE accounts SET locked = true, fingerprint = NULL WHERE user_id = $1`, [id('ann')]);
    await see('ann');
    expect(await db.query('SELECT FROM accounts WHERE locked')).toEqual([]);
  });

  test('where the source gives no activity, an arrival goes first and no time is stored', async () => {
    await db.query('UPDATE accounts SET last_seen_at = NULL');
    await broadcast();
    await see('dee', true);
    await see('nobody', true);
    expect(await order(1)).toEqual(['dee']);
    expect(await db.query('SELECT FROM accounts WHERE last_seen_at IS NOT NULL')).toEqual([]);
  });
});
