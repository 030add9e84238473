import { beforeAll, describe, expect, test } from '@jest/globals';
import { eraseAccount } from '../../src/core/accounts/erase.ts';
import { createWriters } from '../../src/app/reactions.ts';
import { writeSetting } from '../../src/db/settings.ts';
import { claimKey, storeReply } from '../../src/http/idempotency-keys.ts';
import { announce } from '../../src/core/notices/announce.ts';
import { announcementKinds } from '../../src/core/notices/kinds.ts';
import { advanceNotices } from '../../src/core/notices/lifecycle.ts';
import { queueNextSlice } from '../../src/core/notices/queueing.ts';
import { placesHolding } from '../fixtures/everywhere.ts';
import { databases } from '../harness/databases.ts';
import { consentWorld, id } from './consent-world.ts';

describe.each(databases)('erasing on $name', ({ open }) => {
  let db, world, parts;
  beforeAll(async () => {
    world = await consentWorld((db = await open()));
    const source = { ...world.source, newest: async () => [] };
    const kinds = announcementKinds({ db });
    parts = { db, config: {}, source, kinds, serverName: 'example.org', clock: world.now, wake() {} };
    Object.assign(parts, createWriters(parts));
    await writeSetting(db, 'accounts.watch', { source: 'sql', swept_at: world.now() });
  });

  async function arrive(...names) {
    for (const name of names) world.list(name);
    await parts.mirror.store([...world.listed.values()]);
  }
  async function advance() {
    while ((await advanceNotices(db, world.now())) || (await queueNextSlice(db, parts.kinds)));
  }
  async function send(request) {
    const notice = await announce(parts, { body: 'Hello', ...request }, { actor: 'ops' });
    await advance();
    return notice;
  }
  function erase(name, options = {}) {
    world.list(name, { deactivated: true });
    return eraseAccount(parts, name, { actor: 'ops', ...options });
  }
  const tomorrow = () => new Date(world.now().getTime() + 86_400_000).toISOString();
  const recipientsOf = async (notice) =>
    (await db.query('SELECT user_id FROM deliveries WHERE notice_id = $1 ORDER BY 1', [notice])).map(
      ({ user_id }) => user_id,
    );

  test.each([
    ['ann_lee', 'ann_lee'],
    ['bob%x', '@bob%x:example.org'],
    ['cy.rus', 'cy.rus:*'],
    ['dee\\dee', 'dee\\dee'],
  ])('a pattern for %s alone goes, and its notice then reaches nobody', async (name, match) => {
    await arrive(name, 'bystander');
    const notices = [
      await send({ match }),
      await send({ match, until: tomorrow() }),
      await send({ match, at: tomorrow() }),
    ];
    expect((await erase(name)).remaining).toEqual([]);
    expect(await placesHolding(db, [name.replaceAll('\\', '')])).toEqual([]);

    await arrive(`late${notices[0]}`);
    world.passDays(1);
    await advance();
    for (const notice of notices) expect(await recipientsOf(notice)).toEqual([]);
  });

  test('a pattern that others match is listed while it can reach them, and goes once it has ended', async () => {
    await arrive('evert', 'everton');
    const notice = await send({ match: 'evert*', until: tomorrow() });
    const other = await send({ match: 'eve*' });
    expect((await erase('evert')).remaining).toMatchObject([
      { place: 'notices.audience', notices: [notice] },
      { place: 'notices.pattern', notices: [notice] },
    ]);
    await arrive('everts');
    expect(await recipientsOf(notice)).toEqual([id('everton'), id('everts')]);

    world.passDays(2);
    await advance();
    expect((await erase('evert')).remaining).toEqual([]);
    expect(
      await db.query('SELECT audience FROM notices WHERE id = ANY ($1) ORDER BY id', [[notice, other]]),
    ).toEqual([{ audience: '[erased]' }, { audience: id('eve*') }]);
  });

  test('text for others stays and is listed, by whole words, and a dry run says the same and changes nothing', async () => {
    world.list('fay', { display_name: 'Fáy (Ops)', email: 'f+1@example.org' });
    await arrive('reader');
    const naming = [];
    for (const body of ['Ask\nFay.', 'By Fáy (Ops)', 'F+1@example.org', encodeURIComponent(id('fay'))])
      naming.push(await send({ users: ['reader', 'fay'], body }));
    await send({ users: ['reader'], body: `Lafayette, Faye and ${id('fay.two')}` });
    await send({ users: ['fay'], body: 'Dear Fay, about your account' });

    const before = await placesHolding(db, ['about your account', id('fay')]);
    const plan = await erase('fay', { dry_run: true });
    expect(await placesHolding(db, ['about your account', id('fay')])).toEqual(before);
    expect(plan.remaining).toMatchObject([{ place: 'notices.message', rows: 4, notices: naming }]);
    expect(await erase('fay')).toEqual(plan);
    expect(await placesHolding(db, ['about your account'])).toEqual([]);
  });

  test('cursors, sign-in links and stored answers lose the id, a historical one too', async () => {
    const user = id('zoë q');
    await arrive('zoë q');
    await writeSetting(db, 'relay', { done: false, after: user });
    await db.query(`INSERT INTO signin_links VALUES (0, '@boss', 'console', '', '', $1, 'en', now())`, [
      `/console/people/${encodeURIComponent(user)}`,
    ]);
    async function answer(hash, said = `a@b ${user}`) {
      const claim = { hash, fingerprint: '', holder: '' };
      await claimKey(db, claim, world.now());
      await storeReply(db, claim, { status: 200, answer: JSON.stringify({ said }) }, 'example.org');
    }
    await answer('before');
    await answer('by name', 'Dear\nzoë q');
    expect((await erase('zoë q')).remaining).toEqual([]);
    await answer('after');
    expect(await placesHolding(db, ['zoë'])).toEqual([]);
  });

  test("a task's last error that names them is listed, and task names are not taken for theirs", async () => {
    await arrive('hal', 'relay');
    await writeSetting(db, 'tasks', [
      { name: 'relay', last_error: `Cannot tell whether ${id('hal')} exists` },
    ]);
    expect((await erase('relay')).remaining).toEqual([]);
    expect((await erase('hal')).remaining).toEqual([
      {
        place: 'settings.value',
        rows: 1,
        reason: expect.stringContaining('last error of a background task'),
      },
    ]);
  });

  test("what they did as an admin, and a provider's own column, are listed", async () => {
    await arrive('gil');
    await db.script('CREATE TABLE provider_codes (user_id text, made_by text)');
    await db.query(`INSERT INTO provider_codes VALUES ('@x', $1)`, [id('gil')]);
    await db.query(
      `INSERT INTO ledger (user_id, policy_id, action, version, version_key, method, actor, happened_at, recorded_at)
       SELECT unnest(ARRAY['@x', $1]), 'terms', 'accept', '1', '1', 'admin', $1, now(), now()`,
      [id('gil')],
    );
    expect((await erase('gil')).remaining).toMatchObject([
      { place: 'provider_codes.made_by', rows: 1 },
      { place: 'ledger.actor', rows: 1 },
    ]);
  });
});
