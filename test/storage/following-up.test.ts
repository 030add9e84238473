import { afterEach, beforeEach, describe, expect, test } from '@jest/globals';
import { applyRules } from '../../src/core/consent/asking/rules.ts';
import { databases } from '../harness/databases.ts';
import { consentWorld, id } from './consent-world.ts';

const DAY = 86_400_000;

describe.each(databases)('following up on $name', ({ open }) => {
  let db, world;
  beforeEach(async () => (world = await consentWorld((db = await open()))));
  afterEach(() => db.close());

  async function ask(accounts) {
    for (const [name, fields] of Object.entries(accounts)) world.list(name, fields);
    await world.poll();
    await world.publish('1');
    return world.deliver();
  }

  async function after(days) {
    world.passDays(days);
    await world.queueAll();
    return world.deliver();
  }

  const agree = (name, policy_id = 'privacy_policy') =>
    world.ledger.add(db, { kind: 'user', now: world.now() }, [
      { user_id: id(name), policy_id, action: 'accept', version: '1', method: 'consent_page' },
    ]);

  test('reminders are off by default, follow the schedule once on, and stop on agreement', async () => {
    await ask({ slow: {}, never: {} });
    expect(await after(30)).toEqual([]);

    world.config.user_consent.reminders = { after: [3 * DAY, 10 * DAY] };
    expect(await after(0)).toHaveLength(2);
    await agree('slow');
    expect(await after(6)).toEqual([]);
    expect(await after(1)).toEqual(['never: reminder of privacy_policy 1']);
    expect(await after(100)).toEqual([]);

    await world.publish('2');
    expect(await world.deliver()).toHaveLength(2);
    expect(await after(3)).toHaveLength(2);
  });

  test('reminders that pile up in an outage become one, or give way to a new version', async () => {
    world.config.user_consent.reminders = { after: [DAY, 2 * DAY, 3 * DAY] };
    await ask({ user: {} });
    world.passDays(1);
    await world.queueAll();
    expect(await after(1)).toEqual(['user: reminder of privacy_policy 1']);
    world.passDays(1);
    await world.queueAll();
    await world.publish('2');
    expect(await world.deliver()).toEqual(['user: privacy_policy 2']);
  });

  test('thanks go once, when nothing is left outstanding', async () => {
    world.config.user_consent.thank_you = { enabled: true };
    await world.publish('1', { policy_id: 'terms' });
    await ask({ user: {} });
    await agree('user');
    expect(await after(0)).toEqual([]);
    await agree('user', 'terms');
    expect(await after(0)).toEqual(['user: thanks for terms 1']);
    await agree('user', 'terms');
    expect(await after(0)).toEqual([]);
  });

  test('reminders and the invite back resume when an account is reactivated', async () => {
    world.config.user_consent.reminders = { after: [DAY] };
    await ask({ user: {} });
    await db.query(`INSERT INTO rooms (room_id, user_id, membership) VALUES ('!r', $1, 'leave')`, [
      id('user'),
    ]);
    world.list('user', { deactivated: true });
    await world.poll();
    expect(await after(2)).toEqual([]);
    world.list('user');
    await world.poll();
    expect(await after(0)).toEqual(['user: reminder of privacy_policy 1']);
    expect(await db.query(`SELECT key FROM jobs WHERE queue = 'invite_back'`)).toEqual([{ key: '!r' }]);
  });

  test('a reminder that is made again, as after a restore, has the key that its copies carry', async () => {
    world.config.user_consent.reminders = { after: [DAY] };
    await ask({ user: {} });
    await after(1);
    const [first] = await db.query(`DELETE FROM notices WHERE kind = 'reminder' RETURNING key`);
    await db.script('UPDATE asks SET reminders = 0; UPDATE notices SET restored = true');
    await after(1);
    expect(await db.query(`SELECT key, restored FROM notices WHERE kind = 'reminder'`)).toEqual([
      { ...first, restored: true },
    ]);
  });

  test('a notice that is queued again, as from a blocked room, does not count as having asked', async () => {
    await ask({ user: {} });
    await db.query(`UPDATE deliveries SET state = 'queued'`);
    expect(await world.deliver()).toEqual(['user: privacy_policy 1']);
  });

  test('someone whom Synapse told is not told again, but is reminded', async () => {
    world.config.user_consent.reminders = { after: [DAY] };
    expect(await ask({ told: { told_version: '1' }, stale: { told_version: '0.9' } })).toEqual([
      'stale: privacy_policy 1',
    ]);
    expect(await after(1)).toContain('told: reminder of privacy_policy 1');
  });

  test('where Synapse asks at sign-up, a brand-new account waits for that agreement to be stored', async () => {
    world.config.user_consent.require_at_registration = true;
    const accounts = { fresh: { created_at: world.now() }, old: { created_at: new Date('2020-01-01') } };
    expect(await ask(accounts)).toEqual(['old: privacy_policy 1']);
    expect(await db.query('SELECT state FROM deliveries WHERE user_id = $1', [id('fresh')])).toEqual([
      { state: 'waiting' },
    ]);
  });

  test('a dormant account is asked when it returns, or when the setting goes', async () => {
    await applyRules(db, (world.config.user_consent = { defer_dormant_after: 30 * DAY }), true);
    const long = new Date('2020-01-01');
    const accounts = {
      active: { last_seen_at: world.now() },
      away: { last_seen_at: long },
      unseen: { created_at: long },
    };
    expect(await ask(accounts)).toEqual(['active: privacy_policy 1']);

    world.list('away', { last_seen_at: world.now() });
    await world.poll();
    expect(await world.deliver()).toEqual(['away: privacy_policy 1']);

    await applyRules(db, (world.config.user_consent = {}), true);
    expect(await after(0)).toEqual(['unseen: privacy_policy 1']);
  });

  test.each([
    ['reports no activity at all', true, {}],
    ['cannot list accounts', false, { last_seen_at: new Date('2020-01-01') }],
  ])('nobody is dormant where the source %s', async (_case, lists, activity) => {
    await applyRules(db, { defer_dormant_after: 30 * DAY }, true, lists);
    const old = { created_at: new Date('2020-01-01'), ...activity };
    expect(await ask({ old })).toEqual(['old: privacy_policy 1']);
  });
});
