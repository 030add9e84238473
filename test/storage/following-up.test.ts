import { afterEach, beforeEach, describe, expect, test } from '@jest/globals';
import { countEmails, emailTask } from '../../src/core/consent/asking/email.ts';
import { applyRules } from '../../src/core/consent/asking/rules.ts';
import { migrate, readMigrations } from '../../src/db/migrate.ts';
import { connectDatabase } from '../../src/db/open.ts';
import { Mailer } from '../../src/mail/mailer.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { startSmtp } from '../harness/smtp.ts';
import { consentWorld, id } from './consent-world.ts';

const DAY = 86_400_000;

/** Returns a function that lets days pass, runs the email task until it rests, and returns what arrived. */
function emailing(db, world, smtp, mailer = new Mailer({ smtp_url: smtp.url, from: 'notices@example.org' })) {
  const task = emailTask({
    db,
    mirror: world.mirror,
    links: { linkFor: (userId) => `link for ${userId}` },
    consentContent: {
      email: (_account, _subjects, link) => ({ subject: 'Hi\r\nBcc: x@example.org', body: link }),
    },
    mailer,
    after: 3 * DAY,
    clock: world.now,
    log: silentLog,
  });
  return async (days) => {
    world.passDays(days);
    while (await task.run());
    return smtp.received.splice(0).map(({ to, text }) => `${to}: ${text.trim()}`);
  };
}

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

  test('one email goes to those still behind; a deferral is tried again and a refusal is not', async () => {
    const smtp = await startSmtp();
    smtp.refuse.set('busy@example.org', 451).set('gone@example.org', 550);
    const email = emailing(db, world, smtp);
    const names = ['behind', 'agreed', 'busy', 'gone'];
    const two = { email: 'one@example.org, two@example.org' };
    await ask({
      ...Object.fromEntries(names.map((name) => [name, { email: `${name}@example.org` }])),
      none: {},
      two,
    });
    await agree('agreed');

    expect(await email(2)).toEqual([]);
    expect(await email(1)).toEqual([`behind@example.org: link for ${id('behind')}`]);
    smtp.refuse.clear();
    expect(await email(0)).toEqual([]);
    expect(await email(1)).toEqual([`busy@example.org: link for ${id('busy')}`]);

    await world.publish('2');
    await world.deliver();
    await smtp.stop();
    // Every round fails while the server is down, so that the task's report does not flap.
    for (const days of [3, 0]) await expect(email(days)).rejects.toThrow('ECONNREFUSED');
    expect(await countEmails(db)).toEqual({ sent: 0, failed: 0, unconfirmed: 0, no_address: 1 });
    const back = await startSmtp();
    expect(await emailing(db, world, back)(0)).toHaveLength(names.length);
    await back.stop();
  });

  test('an email that is always deferred is tried five times, and one whose reader agrees meanwhile is dropped', async () => {
    const smtp = await startSmtp();
    smtp.refuse.set('busy@example.org', 451).set('agrees@example.org', 451);
    const email = emailing(db, world, smtp);
    await ask({ busy: { email: 'busy@example.org' }, agrees: { email: 'agrees@example.org' } });
    await email(3);
    await agree('agrees');
    smtp.refuse.delete('agrees@example.org');
    const failedAfterEachTry = [];
    for (let tries = 2; tries <= 5; tries++) {
      expect(await email(1)).toEqual([]);
      failedAfterEachTry.push((await countEmails(db)).failed);
    }
    expect(failedAfterEachTry).toEqual([0, 0, 0, 1]);
    smtp.refuse.clear();
    expect(await email(1)).toEqual([]);
    expect(await db.query(`SELECT FROM jobs WHERE queue = 'email'`)).toEqual([]);
    await smtp.stop();
  });

  test('an email whose fate is unknown is not sent again when its job runs again', async () => {
    const smtp = await startSmtp();
    const mailer = new Mailer({ smtp_url: smtp.url, from: 'notices@example.org' });
    const dying = {
      verify: () => mailer.verify(),
      send: (mail) => mailer.send(mail).then(() => Promise.reject(new Error('killed'))),
    };
    await ask({ user: { email: 'user@example.org' } });
    expect(await emailing(db, world, smtp, dying)(3)).toHaveLength(1);
    expect(await emailing(db, world, smtp)(1)).toEqual([]);
    expect(await countEmails(db)).toMatchObject({ sent: 0, unconfirmed: 1 });
    await smtp.stop();
  });
});

test('emails that were due or deferred at schema 12 go out after the upgrade, and no others', async () => {
  const db = await connectDatabase(await databases[0].emptyLocation(), silentLog);
  const smtp = await startSmtp();
  try {
    await migrate(db, readMigrations().slice(0, 12));
    await db.script(`
      INSERT INTO policy_versions (policy_id, version, version_key, name, default_language, sha256, published_at)
        VALUES ('terms', '1', '1', 'Terms', 'en', '', '2025-01-01');
      INSERT INTO asks (user_id, notice_id, asked_at, reminded_at, email_from, email, email_tries)
        SELECT '@' || name || ':example.org', 1, '2025-02-01', '2025-02-01', '2025-02-01', email, tries
        FROM (VALUES ('due', 'unsent', 0), ('deferred', 'unsent', 1), ('last', 'unsent', 4),
                     ('doubt', 'sending', 1), ('sent', 'sent', 1)) AS old (name, email, tries);
      INSERT INTO accounts (user_id) SELECT user_id FROM asks`);
    await migrate(db);
    const world = await consentWorld(db);
    for (const name of ['due', 'deferred', 'last', 'doubt', 'sent'])
      world.list(name, { email: `${name}@example.org` });
    smtp.refuse.set('last@example.org', 451);
    const tomorrow = (Date.now() - +world.now()) / DAY + 1;
    expect((await emailing(db, world, smtp)(Math.ceil(tomorrow))).sort()).toEqual(
      ['deferred', 'due'].map((name) => `${name}@example.org: link for ${id(name)}`),
    );
    expect(await countEmails(db)).toEqual({ sent: 3, failed: 1, unconfirmed: 1, no_address: 0 });
  } finally {
    await Promise.all([db.close(), smtp.stop()]);
  }
});
