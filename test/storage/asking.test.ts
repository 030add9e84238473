import { beforeEach, describe, expect, test } from '@jest/globals';
import { applyRules } from '../../src/core/consent/asking/rules.ts';
import { entriesOf } from '../../src/core/ledger/ledger.ts';
import { countDeliveries, release } from '../../src/core/delivery/index.ts';
import { databases } from '../harness/databases.ts';
import { consentWorld, id } from './consent-world.ts';

describe.each(databases)('asking for consent on $name', ({ open }) => {
  let db, world;
  beforeEach(async () => {
    await db?.close();
    world = await consentWorld((db = await open()));
  });

  test('everyone behind is asked once per version, the most recently active first', async () => {
    world.list('never');
    world.list('old', { agreed: '1.9', last_seen_at: new Date('2020-01-01') });
    world.list('recent', { last_seen_at: new Date('2025-01-01') });
    world.list('current', { agreed: '1.10' });
    world.list('ahead', { agreed: '1.11' });
    await world.poll();
    await world.publish('1.10');
    expect(await world.deliver()).toEqual(
      ['recent', 'old', 'never'].map((name) => `${name}: privacy_policy 1.10`),
    );

    world.list('recent', { last_seen_at: new Date('2025-06-01') });
    world.list('newcomer');
    await world.poll();
    await world.publish('1.10.1', { asks: false });
    expect(await world.deliver()).toEqual(['newcomer: privacy_policy 1.10']);
  });

  test('an audience of several slices is queued whole', async () => {
    await db.query(
      `INSERT INTO accounts (user_id) SELECT '@u' || n || ':example.org' FROM generate_series(1, 5001) n`,
    );
    await world.publish('1');
    expect(await db.query('SELECT count(*) FROM deliveries')).toEqual([{ count: 5001 }]);
  });

  test('a queued notice is dropped for an agreement, a deactivation or a newer version that no poll has seen', async () => {
    for (const name of ['agrees', 'leaves', 'stays']) world.list(name);
    await world.poll();
    await world.publish('1');
    await world.publish('2');
    world.list('agrees', { agreed: '2' });
    world.list('leaves', { deactivated: true });
    expect(await world.deliver()).toEqual(['stays: privacy_policy 2']);

    world.list('leaves');
    await world.poll();
    expect(await world.deliver()).toEqual(['leaves: privacy_policy 2']);
  });

  test('one notice covers every policy that is outstanding', async () => {
    world.list('user');
    await world.poll();
    await world.publish('1');
    await world.publish('7', { policy_id: 'terms' });
    expect(await world.deliver()).toEqual(['user: privacy_policy 1, terms 7']);
  });

  test('published versions count by their order, not their spelling', async () => {
    world.list('user', { agreed: '2025' });
    await world.poll();
    await world.publish('2025');
    await world.publish('3');
    expect(await world.deliver()).toEqual(['user: privacy_policy 3']);
  });

  test('exempt accounts are not asked until the exemption is lifted', async () => {
    for (const kind of ['bot', 'support', 'appservice', 'guest']) world.list(kind, { kind });
    for (const name of ['test_1', 'testx1']) world.list(name);
    await applyRules(db, { exempt_users: [id('test_*')] }, true);
    await world.poll();
    await world.publish('1');
    expect(await world.deliver()).toEqual(['testx1: privacy_policy 1']);

    await applyRules(db, { exempt_users: [], send_server_notice_to_guests: true }, true);
    await world.queueAll();
    expect((await world.deliver()).sort()).toEqual(['guest: privacy_policy 1', 'test_1: privacy_policy 1']);
  });

  test('a notice is held while the source omits the account, and waits while the source is down', async () => {
    world.list('user');
    await world.poll();
    await world.publish('1');
    world.listed.clear();
    expect(await world.deliver()).toEqual([]);
    expect(await release(db, [id('user')], 'unlisted')).toBe(1);

    world.source.lookUp = () => Promise.reject(new Error('refused'));
    expect(await world.deliver()).toEqual([]);
    expect(await countDeliveries(db)).toMatchObject([
      { state: 'waiting', reason: 'the account source cannot be read: refused' },
    ]);
  });

  test('the ledger keeps each agreement once, after the source has overwritten it, and refuses changes', async () => {
    for (const fields of [{ agreed: '1' }, { agreed: '1', display_name: 'New' }, { agreed: '2' }, {}]) {
      world.list('user', fields);
      await world.poll();
    }
    expect((await entriesOf(db, id('user'))).map(({ version }) => version)).toEqual(['1', '2']);
    for (const change of ['DELETE FROM ledger', `UPDATE ledger SET version = '9'`, 'TRUNCATE ledger']) {
      await expect(db.query(change)).rejects.toThrow('append-only');
    }
  });
});
