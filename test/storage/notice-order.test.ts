import { beforeEach, describe, expect, test } from '@jest/globals';
import { writeSetting } from '../../src/db/settings.ts';
import { announce } from '../../src/core/notices/announce.ts';
import { ACTS, control, editTo } from '../../src/core/notices/control.ts';
import { announcementKinds } from '../../src/core/notices/kinds.ts';
import { advanceNotices } from '../../src/core/notices/lifecycle.ts';
import { offerStanding, queueNextSlice } from '../../src/core/notices/queueing.ts';
import { databases } from '../harness/databases.ts';
import { consentWorld, id } from './consent-world.ts';

describe.each(databases)('announcements on $name', ({ open }) => {
  let db, world, parts;
  beforeEach(async () => {
    await db?.close();
    world = await consentWorld((db = await open()));
    const links = { linkFor: (userId) => `https://example.org/consent?u=${userId}` };
    const kinds = announcementKinds({ db, links });
    const source = { ...world.source, newest: async () => [] };
    await writeSetting(db, 'accounts.watch', { source: source.name, swept_at: world.now() });
    parts = { ...world, db, source, kinds, links, serverName: 'example.org', clock: world.now, wake() {} };
    // More than one slice, and zoe is not in the first.
    await db.query(
      `INSERT INTO accounts (user_id, last_seen_at) SELECT '@u' || n || ':example.org', now() FROM generate_series(1, 2001) n`,
    );
    world.list('zoe');
    await world.poll();
  });

  const send = (request) => announce(parts, request, { actor: 'ops' });
  const tomorrow = () => new Date(world.now().getTime() + 86_400_000).toISOString();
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
    world.passDays(1);
    for (let busy = true; busy;) {
      const advanced = await advanceNotices(db, world.now());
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
    await offerStanding(db, parts.kinds, [id('zoe')]);
    expect(await dueToZoe()).toEqual(both);
  });

  test('repeating an edit makes no second one, unless the first was cancelled', async () => {
    const notice = await send({ users: ['zoe'], body: 'Tpyo' });
    const edit = () => control(parts, notice, editTo({ body: 'Typo' }), 'ops');
    const first = await edit();
    expect(await edit()).toBe(first);
    await control(parts, first, ACTS.cancel, 'ops');
    expect(await edit()).toBeGreaterThan(first);
  });

  test('Markdown that would run on into the personal link is refused, with the way to write it', async () => {
    const sending = (markdown) => send({ users: ['zoe'], markdown });
    await expect(sending('请访问 %(consent_uri)s。谢谢')).rejects.toThrow('Write <%(consent_uri)s>');
    await sending('See %(consent_uri)s. Or <%(consent_uri)s>。Or [this](%(consent_uri)s&lang=fr).');
    expect(await dueToZoe()).toHaveLength(1);
  });
});
