import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { claim, expireAllLeases, hurry, record, renew, requeueDue } from '../../src/core/delivery/outbox.ts';
import { databases } from '../harness/databases.ts';

describe.each(databases)('the outbox on $name', ({ open }) => {
  let db;
  beforeAll(async () => (db = await open()));
  beforeEach(() => db.query('DELETE FROM deliveries'));

  const add = (notice, user, priority = 1) =>
    db.query('INSERT INTO deliveries (notice_id, user_id, priority, turn) VALUES ($1, $2, $3, $1)', [
      notice,
      user,
      priority,
    ]);
  const names = (deliveries) => deliveries.map(({ user_id, notice_id }) => user_id + notice_id);

  test("a user's next delivery waits for the one before, and other users' do not", async () => {
    await add(1, 'a');
    await add(2, 'a');
    await add(2, 'b');
    const [first, other] = await claim(db, 10);
    expect(names([first, other])).toEqual(['a1', 'b2']);
    await record(db, [{ ...first, state: 'waiting', wait_ms: 60_000 }]);
    expect(await requeueDue(db)).toBe(0);
    expect(await claim(db, 10)).toEqual([]);

    await db.query(`UPDATE deliveries SET state = 'failed' WHERE id = $1`, [first.id]);
    expect(names(await claim(db, 10))).toEqual(['a2']);
  });

  test("an urgent delivery overtakes other users', and takes the same user's earlier one along", async () => {
    for (const user of ['a', 'b', 'c']) await add(1, user);
    await add(2, 'c', 0);
    await hurry(db, ['c']);
    const order = [];
    for (let step = 0; step < 2; step++) {
      const [next] = await claim(db, 1);
      order.push(next);
      await record(db, [{ ...next, state: 'sent' }]);
    }
    expect(names(order)).toEqual(['c1', 'c2']);
  });

  test('claims made at the same time share nothing', async () => {
    for (let user = 0; user < 40; user++) await add(1, `u${user}.`);
    const claimed = (await Promise.all(Array.from({ length: 8 }, () => claim(db, 5)))).flat();
    expect([claimed.length, new Set(names(claimed)).size]).toEqual([40, 40]);
  });

  test('a worker whose lease ran out can neither renew it nor record an outcome', async () => {
    await add(1, 'a');
    const [stale] = await claim(db, 1);
    await expireAllLeases(db);
    expect(await requeueDue(db)).toBe(1);
    const [fresh] = await claim(db, 1);
    expect(await renew(db, [stale, fresh])).toEqual([fresh]);
    await record(db, [{ ...stale, state: 'failed' }]);
    expect(await db.query('SELECT state, attempts FROM deliveries')).toEqual([
      { state: 'sending', attempts: 2 },
    ]);
  });
});
