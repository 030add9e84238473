import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { accountImportWriter, withAudiencesLocked } from '../../src/core/accounts/index.ts';
import { countEmails, countEmailSetbacks, emailTasks } from '../../src/core/consent/index.ts';
import { migrate, readMigrations } from '../../src/db/migrate.ts';
import { connectDatabase } from '../../src/db/open.ts';
import { writeSetting } from '../../src/db/settings.ts';
import { bind, boundEmails } from '../../src/integrations/identity/associations.ts';
import { Mailer } from '../../src/mail/mailer.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { startSmtp } from '../harness/smtp.ts';
import { consentWorld, id } from './consent-world.ts';

const DAY = 86_400_000;
const MINUTE = 1 / 1440;
const NO_SUCH_USER = '550 5.1.1 No such user';

let db, world, smtp, herald;
beforeEach(async () => (smtp = await startSmtp()));
afterEach(() => smtp.stop());

/** The email tasks as they are after a start. `fault` is what the sending task failed with in its last round. */
function start(mailer = new Mailer({ smtp_url: smtp.url, from: 'notices@example.org' })) {
  const tasks = emailTasks(
    {
      ...world.parts,
      links: { linkFor: (userId) => userId },
      consentContent: {
        email: (_account, _subjects, link) => ({ subject: 'Hi\r\nBcc: x@example.org', body: link }),
      },
      mailer,
      after: 3 * DAY,
      otherAddresses: boundEmails,
      log: silentLog,
    },
    1,
  );
  const sender = tasks.find(({ name }) => name === 'email');
  const started = {
    fault: undefined,
    /** Lets days pass, runs the tasks until they rest or fail, and returns the addresses that were emailed. */
    async after(days) {
      world.passDays(days);
      for (const task of tasks) if (task !== sender) while ((await task.run()) === true);
      started.fault = undefined;
      // While the sender rests, time passes.
      for (let rest; (rest = await sender.run().catch((error) => void (started.fault = error.message)));)
        world.passDays(rest / DAY);
      return smtp.received
        .splice(0)
        .flatMap(({ to }) => to)
        .sort();
    },
  };
  return started;
}

const address = (name) => `${name}@example.org`;
const addresses = (...names) => names.map(address);

async function publishTo(...names) {
  for (const name of names) world.list(name, { email: address(name) });
  await world.poll();
  await world.publish('1');
}

async function ask(...names) {
  await publishTo(...names);
  await world.deliver();
}

const agree = (name) =>
  world.ledger.add(db, { kind: 'user', now: world.now() }, [
    {
      user_id: id(name),
      policy_id: 'privacy_policy',
      action: 'accept',
      version: '1',
      method: 'consent_page',
    },
  ]);

/** Opening a database for each test would take most of this file's time. */
function sharingDatabase(open) {
  let shared;
  beforeAll(async () => (shared = await open()));
  afterAll(() => shared.close());
  beforeEach(async () => {
    db = shared;
    await db.transaction((sql) =>
      sql.script(`SET LOCAL session_replication_role = replica;
        DELETE FROM emails; DELETE FROM jobs; DELETE FROM asks; DELETE FROM deliveries; DELETE FROM notices;
        DELETE FROM ledger; DELETE FROM documents; DELETE FROM policy_versions; DELETE FROM associations;
        DELETE FROM accounts`),
    );
    world = await consentWorld(db);
    herald = start();
  });
}

describe.each(databases)('who is emailed, on $name', ({ open }) => {
  sharingDatabase(open);

  test('those who are still behind get one email per version, after the wait', async () => {
    world.list('none');
    world.list('two', { email: 'one@example.org, two@example.org' });
    await ask('behind', 'agreed', 'unseen');
    await agree('agreed');
    world.list('unseen', { email: address('unseen'), agreed: '1' });
    expect(await herald.after(2)).toEqual([]);
    expect(await herald.after(1)).toEqual(addresses('behind'));
    expect(await herald.after(30)).toEqual([]);
    expect(await countEmails(db)).toEqual({ sent: 1, waiting: 0, failed: 1, unconfirmed: 0, no_address: 1 });

    await world.publish('2');
    await world.deliver();
    expect(await herald.after(2)).toEqual([]);
    expect(await herald.after(1)).toEqual(addresses('agreed', 'behind', 'unseen'));
  });

  test('someone whom the notice cannot reach is emailed at once, and not again when it arrives', async () => {
    await publishTo('blocker', 'other');
    const refuseInvite =
      "UPDATE deliveries SET state = 'held', obstacle = 'invite_refused' WHERE user_id = $1";
    await db.query(refuseInvite, [id('blocker')]);
    expect(await world.deliver()).toEqual(['other: privacy_policy 1']);
    expect(await herald.after(0)).toEqual(addresses('blocker'));
    expect(await herald.after(1)).toEqual([]);

    await db.query("UPDATE deliveries SET state = 'queued', obstacle = NULL WHERE state = 'held'");
    expect(await world.deliver()).toEqual(['blocker: privacy_policy 1']);
    expect(await herald.after(4)).toEqual(addresses('other'));

    await world.publish('2');
    await db.query(`${refuseInvite} AND state = 'queued'`, [id('blocker')]);
    expect(await herald.after(0)).toEqual(addresses('blocker'));
  });

  test('an address that is added, corrected or bound later is emailed, and a bad one is tried once', async () => {
    for (const name of ['adds', 'binds', 'agrees']) world.list(name);
    for (const name of ['corrects', 'stays', 'falls']) smtp.refuse.set(address(name), NO_SUCH_USER);
    await ask('corrects', 'stays', 'falls');
    await writeSetting(db, 'identity.pepper', { pepper: 'pepper' });
    const bindTo = (name) =>
      bind(db, { medium: 'email', address: `${name}@bound.org`, user_id: id(name) }, world.now());
    await bindTo('falls');
    expect(await herald.after(3)).toEqual(['falls@bound.org']);
    expect(await countEmailSetbacks(db)).toEqual([
      { state: 'failed', reason: `the mail server refused the recipient: ${NO_SUCH_USER}`, count: 2 },
    ]);

    smtp.refuse.clear();
    await agree('agrees');
    for (const name of ['adds', 'agrees', 'corrects', 'falls'])
      world.list(name, { email: `${name}@new.org` });
    world.list('stays', { email: address('stays'), display_name: 'Changed' });
    await world.poll();
    await bindTo('binds');
    expect(await start().after(0)).toEqual(['adds@new.org', 'binds@bound.org', 'corrects@new.org']);
  });

  test('a source with no sweep is asked for a few missing addresses in each round', async () => {
    const names = [...'abcdefg'];
    for (const name of names) world.list(name);
    await ask();
    await herald.after(3);
    Object.assign(world.source, { lists: false, knowsDeactivation: true });
    for (const name of names) world.list(name, { email: address(name) });
    herald = start();
    expect(await herald.after(0)).toEqual(addresses(...'abcde'));
    expect(await herald.after(0)).toEqual(addresses(...'fg'));
  });

  test('an address from an account import is emailed', async () => {
    world.list('user');
    await ask();
    await herald.after(3);
    world.source.lists = false;
    const rows = [{ line: 1, user_id: id('user'), details: { email: address('user') } }];
    await withAudiencesLocked(db, (sql) => accountImportWriter(world.parts).write(sql, rows, {}));
    expect(await herald.after(0)).toEqual(addresses('user'));
  });

  test('an email that is dropped while its account is deactivated goes after a reactivation', async () => {
    await ask('user');
    world.list('user', { email: address('user'), deactivated: true });
    expect(await herald.after(3)).toEqual([]);
    expect(await herald.after(1)).toEqual([]);
    world.list('user', { email: address('user') });
    await world.poll();
    expect(await herald.after(0)).toEqual(addresses('user'));
  });
});

describe('when the mail server refuses', () => {
  sharingDatabase(databases[0].open);

  test.each([
    ['recipient', 554, ['a', 'b']],
    ['recipient', 550, ['only']],
    ['recipient', 451, ['only']],
    ['sender', 'hang up', ['only']],
  ])(
    'at the %s, with %s, email waits at no cost to the source, and goes once it is mended',
    async (step, reply, names) => {
      await ask(...names);
      smtp.faults[step] = reply;
      await herald.after(3);
      const { lookUp } = world.source;
      let lookUps = 0;
      world.source.lookUp = (userIds) => (lookUps++, lookUp(userIds));
      for (let tries = 0; tries < 4; tries++) await herald.after(1);
      // A round within the pause reports the fault too.
      await herald.after(0);
      expect([lookUps, herald.fault]).toEqual([0, expect.stringContaining('mail server')]);
      expect(await countEmailSetbacks(db)).toEqual([
        { state: 'waiting', reason: herald.fault, count: names.length },
      ]);

      delete smtp.faults[step];
      expect(await herald.after(MINUTE)).toEqual(addresses(...names));
      expect([herald.fault, await countEmailSetbacks(db)]).toEqual([undefined, []]);
    },
  );

  test('a refused message waits, and is dropped if its reader agrees meanwhile', async () => {
    await ask('agrees', 'waits');
    smtp.faults.message = '554 5.7.1 Spam';
    for (const days of [3, 1]) expect(await herald.after(days)).toEqual([]);
    expect(herald.fault).toBe('the mail server refused the message: 554 5.7.1');
    await agree('agrees');
    delete smtp.faults.message;
    expect(await herald.after(MINUTE)).toEqual(addresses('waits'));
  });

  test('addresses at the head of the queue that get a bare 550 fail alone, once others have gone', async () => {
    for (const name of ['a', 'b', 'c']) smtp.refuse.set(address(name), 550);
    await ask('a', 'b', 'c');
    await herald.after(3);
    world.list('good', { email: address('good') });
    await world.poll();
    await world.deliver();
    expect(await herald.after(3)).toEqual(addresses('good'));
    expect([herald.fault, await countEmails(db)]).toMatchObject([
      undefined,
      { sent: 1, failed: 3, waiting: 0 },
    ]);
  });

  test('an address that is refused while others go is no fault of the server, and is tried at once after a restart', async () => {
    await ask('good');
    await herald.after(3);
    world.list('full', { email: address('full') });
    world.list('foreign', { email: 'foreign@elsewhere.org' });
    smtp.refuse.set(address('full'), '552 5.2.2 Mailbox over quota').set('foreign@elsewhere.org', 550);
    await world.poll();
    await world.deliver();
    herald = start();
    for (const days of [3, 1]) expect([await herald.after(days), herald.fault]).toEqual([[], undefined]);
    smtp.refuse.clear();
    expect(await herald.after(0)).toEqual([]);
    expect(await start().after(0)).toEqual(['foreign@elsewhere.org', address('full')]);
  });

  test('an email whose outcome is unknown is never sent again, and the next one waits', async () => {
    await ask('a', 'b');
    smtp.faults.message = 'hang up';
    await herald.after(3);
    expect(await countEmails(db)).toMatchObject({ unconfirmed: 1, waiting: 1 });
    delete smtp.faults.message;
    expect(await start().after(1)).toHaveLength(1);
    expect(await countEmailSetbacks(db)).toMatchObject([{ state: 'unconfirmed', count: 1 }]);
  });

  test('an email that was under way when Herald died is not sent again', async () => {
    const mailer = new Mailer({ smtp_url: smtp.url, from: 'notices@example.org' });
    const dying = { send: (mail) => mailer.send(mail).then(() => Promise.reject(new Error('killed'))) };
    await ask('user');
    expect(await start(dying).after(3)).toHaveLength(1);
    expect(await start().after(1)).toEqual([]);
    expect(await countEmails(db)).toMatchObject({ sent: 0, unconfirmed: 1 });
  });
});

test('after an upgrade from schema 12, email goes to all who are behind and were not emailed', async () => {
  db = await connectDatabase(await databases[0].emptyLocation(), silentLog);
  try {
    await migrate(db, readMigrations().slice(0, 12));
    await db.script(`
      INSERT INTO policy_versions (policy_id, version, version_key, name, default_language, sha256, published_at)
        VALUES ('terms', '1', '1', 'Terms', 'en', '', '2025-01-01');
      INSERT INTO asks (user_id, notice_id, asked_at, reminded_at, email_from, email, email_tries)
        SELECT '@' || name || ':example.org', 1, '2025-02-01', '2025-02-01', '2025-02-01', email, tries
        FROM (VALUES ('due', 'unsent', 0), ('deferred', 'unsent', 1), ('failed', 'failed', 1), ('new', 'no address', 0),
                     ('doubt', 'sending', 1), ('sent', 'sent', 1)) AS old (name, email, tries);
      INSERT INTO accounts (user_id, email) SELECT user_id, 'old@example.org' FROM asks`);
    await migrate(db);
    world = await consentWorld(db);
    for (const name of ['due', 'deferred', 'failed', 'new', 'doubt', 'sent'])
      world.list(name, { email: address(name) });
    expect(await start().after(0)).toEqual(addresses('deferred', 'due', 'failed', 'new'));
    expect(await countEmails(db)).toEqual({ sent: 5, waiting: 0, failed: 0, unconfirmed: 1, no_address: 0 });
  } finally {
    await db.close();
  }
});
