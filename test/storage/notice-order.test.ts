import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { advanceNotices, queueStandingNotices, queueNextSlice } from '../../src/core/notices/index.ts';
import { DAY_MS } from '../../src/runtime/clock.ts';
import { databases } from '../harness/databases.ts';
import { id, noticeWorld } from './notice-world.ts';

describe.each(databases)('announcements on $name', ({ open }) => {
  let db, world, parts;
  beforeAll(async () => void (db = await open()));
  beforeEach(async () => {
    world = await noticeWorld(db);
    ({ parts } = world);
    // More than one slice, and zoe is not in the first.
    await db.query(
      `INSERT INTO accounts (user_id, last_seen_at) SELECT '@u' || n || ':example.org', now() FROM generate_series(1, 2001) n`,
    );
    await world.addAccounts(['zoe']);
  });

  const send = (request) => world.announce(request);
  const tomorrow = () => world.inMs(DAY_MS);
  const dueToZoe = async () =>
    (
      await db.query(
        `SELECT notice_id FROM deliveries WHERE user_id = $1 AND state = 'queued' ORDER BY turn`,
        [id('zoe')],
      )
    ).map(({ notice_id }) => notice_id);

  test('a scheduled notice does not overtake a broadcast that is still being queued', async () => {
    const at = tomorrow();
    const both = [await send({ all: true, body: 'A', at }), await send({ users: ['zoe'], body: 'B', at })];
    world.pass(DAY_MS);
    for (let busy = true; busy;) {
      const advanced = await advanceNotices(db, parts.clock());
      expect(await dueToZoe()).not.toEqual([both[1]]);
      busy = (await queueNextSlice(db, parts.kinds)) || advanced;
    }
    expect(await dueToZoe()).toEqual(both);
  });

  test('nor does a standing one, for an account that changes meanwhile', async () => {
    const both = [
      await send({ all: true, body: 'A' }),
      await send({ all: true, body: 'B', until: tomorrow() }),
    ];
    await queueStandingNotices(db, parts.kinds, [id('zoe')]);
    expect(await dueToZoe()).toEqual(both);
  });

  test('repeating an edit makes no second one, unless the first was cancelled', async () => {
    const notice = await send({ users: ['zoe'], body: 'Tpyo' });
    const edit = () => world.edit(notice, 'Typo');
    const first = await edit();
    expect(await edit()).toBe(first);
    await world.act(first, 'cancel');
    expect(await edit()).toBeGreaterThan(first);
  });

  test('Markdown that would run on into the personal link is refused, with the way to write it', async () => {
    const sending = (markdown) => send({ users: ['zoe'], markdown });
    await expect(sending('请访问 %(consent_uri)s。谢谢')).rejects.toThrow('Write <%(consent_uri)s>');
    await sending('See %(consent_uri)s. Or <%(consent_uri)s>。Or [this](%(consent_uri)s&lang=fr).');
    expect(await dueToZoe()).toHaveLength(1);
  });
});
