import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { restoreBackup } from '../../src/integrations/backup/restore.ts';
import { writeBackup } from '../../src/integrations/backup/write.ts';
import { connectDatabase } from '../../src/db/open.ts';
import { createWriters } from '../../src/app/reactions.ts';
import { bareAccount } from '../../src/core/accounts/source.ts';
import { SigningKey } from '../../src/integrations/identity/signing.ts';
import { identityTask } from '../../src/integrations/identity/upkeep.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { askIdentity, outcomeOf } from '../harness/identity.ts';
import { temporaryFolder } from '../harness/leftovers.ts';
import { identityWorld } from './identity-world.ts';

const [REQUEST, SUBMIT, CANCEL] = ['requestToken', 'submitToken', 'cancelToken'].map(
  (act) => `/validate/email/${act}`,
);
const query = (path, fields) => `${path}?${new URLSearchParams(fields)}`;

describe.each(databases)('the identity service on $name', ({ open }) => {
  let world;
  beforeAll(async () => (world = await identityWorld(await open())));

  const tidyAt = (now) => identityTask({ db: world.db, clock: () => now }).run();
  const mailsTo = (address) => world.smtp.received.filter(({ to }) => to[0] === address);
  const outcome = async (user, path, body) => outcomeOf(await user.ask(path, body));
  const validated = (user, proof) => outcome(user, query('/3pid/getValidated3pid', proof));
  const follow = (proof, init) =>
    fetch(`${world.url}/_matrix/identity/v2${query(SUBMIT, proof)}`, { redirect: 'manual', ...init });

  test('an address is folded as the specification says, and the mail goes to what will be bound', async () => {
    const user = await world.user('de');
    const proof = await user.validate(' Strauß@Example.COM ');
    expect((await user.ask(query('/3pid/getValidated3pid', proof))).body).toEqual({
      medium: 'email',
      address: 'strauss@example.com',
      validated_at: world.now.getTime(),
    });
    expect(mailsTo('strauss@example.com')).toMatchObject([
      {
        subject: 'Bestätigen Sie Ihre E-Mail-Adresse auf example.org',
        text: expect.stringContaining(user.id),
      },
    ]);
  });

  test('only a higher send_attempt sends again, even among requests at once, and both mails work', async () => {
    const user = await world.user();
    const ask = (send_attempt) =>
      user.ask(REQUEST, { client_secret: 's', email: 'again@example.org', send_attempt });
    const answers = await Promise.all([1, 1, '1', 1].map(ask));
    answers.push(await ask(0));
    expect(mailsTo('again@example.org')).toHaveLength(1);
    answers.push(await ask(2), await ask(2));
    expect(new Set(answers.map(({ body }) => body.sid)).size).toBe(1);
    const [first, second, ...more] = mailsTo('again@example.org');
    expect([second.text, more]).toEqual([first.text, []]);
  });

  test('a mail that was refused can be asked for again with the same attempt', async () => {
    const user = await world.user();
    world.smtp.refuse.set('full@example.org', 452);
    const asking = { client_secret: 'secret', email: 'full@example.org', send_attempt: 1 };
    const atOnce = Array.from({ length: 6 }, () => outcome(user, REQUEST, asking));
    expect(await Promise.all(atOnce)).toEqual(Array(6).fill('400 M_EMAIL_SEND_ERROR'));
    world.smtp.refuse.clear();
    const proof = await user.request('full@example.org');
    expect(await outcome(user, SUBMIT, proof)).toBe('200');
  });

  test('a session lasts 24 hours from its creation, then 24 from its validation and no longer', async () => {
    const user = await world.user();
    const [idle, used] = [await user.request('idle@example.org'), await user.request('used@example.org')];
    world.pass(23.9);
    expect(await validated(user, used)).toBe('400 M_SESSION_NOT_VALIDATED');
    expect(await outcome(user, '/3pid/bind', { ...used, mxid: user.id })).toBe('400 M_SESSION_NOT_VALIDATED');
    expect((await user.ask(SUBMIT, used)).body).toEqual({ success: true });
    world.pass(23.9);
    expect(await outcome(user, SUBMIT, idle)).toBe('400 M_SESSION_EXPIRED');
    expect([await outcome(user, SUBMIT, used), await validated(user, used)]).toEqual(['200', '200']);
    expect((await user.request('idle@example.org')).sid).not.toBe(idle.sid);
    world.pass(0.2);
    expect(await outcome(user, '/3pid/bind', { ...used, mxid: user.id })).toBe('400 M_SESSION_EXPIRED');
    await tidyAt(world.now);
    expect([await validated(user, idle), await validated(user, used)]).toEqual([
      '404 M_NO_VALID_SESSION',
      '400 M_SESSION_EXPIRED',
    ]);
  });

  test('five wrong tokens end a session, however many come at once', async () => {
    const user = await world.user();
    const proof = await user.request('guessed@example.org');
    const guesses = Array.from({ length: 12 }, (_, n) =>
      outcome(user, n % 2 ? SUBMIT : CANCEL, { ...proof, token: `${n}` }),
    );
    expect((await Promise.all(guesses)).filter((each) => each === '400 M_TOKEN_INCORRECT')).toHaveLength(5);
    expect(await outcome(user, SUBMIT, proof)).toBe('400 M_SESSION_EXPIRED');
  });

  test('cancelling checks the sid, the secret, the token and the medium, and ends the session', async () => {
    const user = await world.user();
    const proof = await user.request('typo@example.org');
    expect([
      await outcome(user, CANCEL, { ...proof, sid: 'other' }),
      await outcome(user, CANCEL, { ...proof, client_secret: 'other' }),
      await outcome(user, '/validate/msisdn/cancelToken', proof),
      await outcome(user, CANCEL, { ...proof, token: 'other' }),
      await outcome(user, CANCEL, { ...proof, token: undefined }),
      await validated(user, proof),
    ]).toEqual([
      ...Array(3).fill('400 M_NO_VALID_SESSION'),
      '400 M_TOKEN_INCORRECT',
      '400 M_MISSING_PARAMS',
      '400 M_SESSION_NOT_VALIDATED',
    ]);
    expect(await user.ask(CANCEL, proof)).toEqual({ status: 200, body: {} });
    const page = await follow(proof);
    expect([page.status, await page.text()]).toEqual([400, expect.stringContaining('This link has expired')]);
  });

  test('sends are limited, and one account cannot use up an address', async () => {
    const users = [await world.user(), await world.user(), await world.user()];
    const ask = (user, n, email = 'pestered@example.org') =>
      user.ask(REQUEST, { client_secret: `s${n}`, email, send_attempt: 1 });
    const accepted = async (...asks) =>
      (await Promise.all(asks)).filter(({ status }) => status === 200).length;
    const times = (count, each) => Array.from({ length: count }, (_, n) => each(n));
    expect(await accepted(...times(7, (n) => ask(users[0], n)))).toBe(5);
    expect(await accepted(...times(8, (n) => ask(users[1 + (n % 2)], n)))).toBe(5);
    expect(mailsTo('pestered@example.org')).toHaveLength(10);
    expect(await accepted(...times(17, (n) => ask(users[0], n, `other${n}@example.org`)))).toBe(15);
    world.pass(23);
    expect(await ask(users[2], 99)).toMatchObject({
      status: 429,
      body: { errcode: 'M_LIMIT_EXCEEDED', retry_after_ms: 3_600_000 },
    });
    world.pass(1);
    expect(await accepted(ask(users[0], 99))).toBe(1);
  });

  test('a session binds only to its own account, and the last to prove an address has it', async () => {
    const [ann, bob] = [await world.user(), await world.user()];
    const proof = await ann.validate('shared@example.org');
    expect(await world.lookUp(bob, 'shared@example.org')).toBeUndefined();
    expect(await outcome(ann, '/3pid/bind', { ...proof, mxid: bob.id })).toBe('403 M_FORBIDDEN');
    expect(await outcome(bob, '/3pid/bind', { ...proof, mxid: bob.id })).toBe('404 M_NO_VALID_SESSION');
    const ts = world.now.getTime();
    expect((await ann.ask('/3pid/bind', { ...proof, mxid: ann.id })).body).toEqual({
      ...{ medium: 'email', address: 'shared@example.org', mxid: ann.id, ts, not_before: ts },
      not_after: expect.any(Number),
      signatures: {
        [new URL(world.config.public_baseurl).host]: { 'ed25519:0': expect.stringMatching(/^[\w+/]{86}$/) },
      },
    });
    expect(await world.lookUp(bob, 'shared@example.org')).toBe(ann.id);
    await bob.bind('shared@example.org');
    expect(await world.lookUp(ann, 'shared@example.org')).toBe(bob.id);
  });

  test('unbinding by session takes a validated session for that very address', async () => {
    const [ann, bob] = [await world.user(), await world.user()];
    await ann.bind('moved@example.org');
    const unbind = (proof, mxid = ann.id) =>
      outcome(bob, '/3pid/unbind', {
        ...proof,
        mxid,
        threepid: { medium: 'email', address: 'Moved@example.org' },
      });
    const proof = await bob.request('moved@example.org');
    expect([
      await unbind({}),
      await unbind(proof),
      await unbind(await bob.validate('own@example.org')),
    ]).toEqual(['400 M_MISSING_PARAMS', '400 M_SESSION_NOT_VALIDATED', '403 M_FORBIDDEN']);
    await bob.ask(SUBMIT, proof);
    expect([await unbind(proof, bob.id), await world.lookUp(bob, 'moved@example.org')]).toEqual([
      '200',
      ann.id,
    ]);
    expect([await unbind(proof), await world.lookUp(bob, 'moved@example.org')]).toEqual(['200', undefined]);
  });

  test('the pepper changes weekly, and what was bound is still found', async () => {
    const user = await world.user();
    await user.bind('zoë@example.org');
    await tidyAt(world.pass(7 * 24));
    const { body: details } = await user.ask('/hash_details');
    expect(details).toEqual({ lookup_pepper: expect.stringMatching(/^\w{32}$/), algorithms: ['sha256'] });
    const lookUp = () =>
      outcome(user, '/lookup', { algorithm: 'sha256', pepper: details.lookup_pepper, addresses: [] });
    await tidyAt(world.pass(6 * 24));
    expect(await lookUp()).toBe('200');
    await tidyAt(world.pass(24));
    expect([await lookUp(), await world.lookUp(user, 'zoë@example.org')]).toEqual([
      '400 M_INVALID_PEPPER',
      user.id,
    ]);
  });

  test('lookups are limited per request and per day', async () => {
    const user = await world.user();
    const pepper = (await user.ask('/hash_details')).body.lookup_pepper;
    const lookUp = (length, algorithm = 'sha256') =>
      outcome(user, '/lookup', {
        algorithm,
        pepper,
        addresses: Array.from({ length }, (_, n) => `${n}`.padStart(43, 'x')),
      });
    expect([await lookUp(10_001), await lookUp(1, 'none')]).toEqual(Array(2).fill('400 M_INVALID_PARAM'));
    for (let round = 0; round < 5; round++) expect(await lookUp(10_000)).toBe('200');
    expect(await lookUp(1)).toBe('429 M_LIMIT_EXCEEDED');
  });

  test('deactivation removes associations and sessions, and reactivation brings none back', async () => {
    const [gone, other] = [await world.user(), await world.user()];
    await gone.bind('gone@example.org');
    const pending = await gone.request('pending@example.org');
    const parts = { db: world.db, config: {}, source: { name: 'sql' }, kinds: {}, wake() {} };
    const { mirror } = createWriters({ ...parts, clock: () => world.now });
    for (const deactivated of [true, false]) await mirror.store([{ ...bareAccount(gone.id), deactivated }]);
    expect([await world.lookUp(other, 'gone@example.org'), (await follow(pending)).status]).toEqual([
      undefined,
      400,
    ]);
  });

  test('a backup holds the signing key and the associations', async () => {
    const user = await world.user();
    await user.bind('kept@example.org');
    const file = join(temporaryFolder('backup').path, 'backup');
    await writeBackup(world.db, 'example.org', world.now, createWriteStream(file));
    const restored = await connectDatabase(await databases[0].emptyLocation(), silentLog);
    try {
      await restoreBackup(restored, file, 'example.org');
      const { public_key } = (await askIdentity(world.url, '/pubkey/ed25519:0')).body;
      expect((await SigningKey.load(restored)).publicKey).toBe(public_key);
      const again = await identityWorld(restored);
      expect(await again.lookUp(await again.user(), 'kept@example.org')).toBe(user.id);
    } finally {
      await restored.close();
    }
  });
});
