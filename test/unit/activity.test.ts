import { describe, expect, test } from '@jest/globals';
import { ActivityReader } from '../../src/core/accounts/activity.ts';
import { Ignorers } from '../../src/core/accounts/sources/ignorers.ts';
import { RecentlySeen } from '../../src/core/accounts/sources/recently-seen.ts';

describe('following the activity in a source', () => {
  function following() {
    const world = { now: 1_000_000, rows: [], takesMs: 0, asked: 0 };
    async function activeSince(since) {
      world.asked++;
      world.now += world.takesMs;
      return world.rows.filter(({ at }) => at >= since);
    }
    const reader = new ActivityReader({ activeSince }, () => new Date(world.now), 2500);
    return Object.assign(world, {
      reader,
      write: (user_id, agoMs) => world.rows.push({ user_id, at: new Date(world.now - agoMs) }),
      async pollAfter(milliseconds) {
        world.now += milliseconds;
        const handled = [];
        await reader.poll(async (found) => void handled.push(...found.map(({ user_id }) => user_id)));
        return handled;
      },
    });
  }

  test('each entry is handed on once, even one that is written after a later one', async () => {
    const { write, pollAfter } = following();
    write('gone', 600_000);
    write('online', 120_000);
    write('first', 0);
    expect(await pollAfter(0)).toEqual(['online', 'first']);
    write('late', 6000);
    expect([await pollAfter(2499), await pollAfter(1), await pollAfter(2500)]).toEqual([[], ['late'], []]);
  });

  test('an entry dated in the future hides no others', async () => {
    const { write, pollAfter } = following();
    write('future', -3_600_000);
    await pollAfter(0);
    write('now', 0);
    expect(await pollAfter(2500)).toEqual(['now']);
  });

  test('entries that could not be stored are read again', async () => {
    const { write, pollAfter, reader } = following();
    write('someone', 0);
    await expect(reader.poll(() => Promise.reject(new Error('down')))).rejects.toThrow('down');
    expect(await pollAfter(2500)).toEqual(['someone']);
  });

  test('a source that is slow twice running is asked a twentieth of the time', async () => {
    const world = following();
    world.takesMs = 1000;
    const asked = [];
    for (const pause of [0, 1500, 18_999, 1]) {
      await world.pollAfter(pause);
      asked.push(world.asked);
    }
    expect(asked).toEqual([1, 2, 2, 3]);
  });
});

describe("the most recently seen in Synapse's user list", () => {
  function listing(neverSeen, seen) {
    const list = { neverSeen, requests: 0 };
    async function listUsers(_order, from, limit) {
      list.requests++;
      const total = list.neverSeen + seen;
      const users = [];
      for (let place = Number(from); place < total && users.length < limit; place++) {
        const rank = place - list.neverSeen;
        users.push({ name: `user${rank}`, last_seen_ts: rank < 0 ? null : seen - rank });
      }
      return { users, total };
    }
    const recentlySeen = new RecentlySeen({ listUsers });
    const read = async () =>
      (await recentlySeen.read()).filter((user) => user.last_seen_ts).map(({ name }) => name);
    return Object.assign(list, { read });
  }

  test.each([0, 1, 150, 199, 200, 201, 54_321])('are found behind %i who were never seen', async (count) => {
    const list = listing(count, 5000);
    for (const shift of [0, -500, 1000]) {
      list.neverSeen = Math.max(count + shift, 0);
      const found = await list.read();
      expect([found[0], found[99]]).toEqual(['user0', 'user99']);
    }
    expect(list.requests).toBeLessThan(45);
  });

  test('take one request once their place is known, although it shifts a little', async () => {
    const list = listing(54_321, 5000);
    await list.read();
    Object.assign(list, { requests: 0, neverSeen: 54_316 });
    expect([(await list.read())[0], list.requests]).toEqual(['user0', 1]);
  });

  test.each([0, 1000])('are nobody if none of %i users has been seen', async (count) => {
    expect(await listing(count, 0).read()).toEqual([]);
  });
});

test('a sweep asks again whom a user ignores only if they may have been active, or after six hours', async () => {
  let [minute, requests] = [0, 0];
  const ignoredBy = async () => (requests++, ['@notices:example.org']);
  const ignorers = new Ignorers({ ignoredBy }, '@notices:example.org', () => new Date(minute * 60_000));
  async function isAsked(now, lastSeen) {
    [minute, requests] = [now, 0];
    expect(await ignorers.askIfSeenSince('@ann:example.org', lastSeen * 60_000)).toBe(true);
    return requests > 0;
  }
  expect([await isAsked(1, 0), await isAsked(4, 0), await isAsked(8, 0)]).toEqual([true, true, false]);
  expect([await isAsked(14, 9), await isAsked(300, 9), await isAsked(375, 9)]).toEqual([true, false, true]);
});
