import { statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { linkIn, postAgreement, readInbox, settled, startStack, waitFor } from '../harness/index.ts';
import { startSmtp } from '../harness/smtp.ts';

let stack, herald, synapse, smtp, alice;

beforeAll(async () => {
  smtp = await startSmtp();
  stack = await startStack({ heraldDatabase: 'embedded', startHerald: false });
  ({ herald, synapse } = stack);
  alice = await synapse.createUser('alice', { email: 'alice@example.org' });
  herald.configure({
    email: { smtp_url: smtp.url, from: 'Server <notices@example.org>', after: '200ms' },
    user_consent: {
      exempt_users: ['admin'],
      reminders: { after: ['200ms'] },
      thank_you: { enabled: true, content: { body: 'Thanks, %(display_name)s' } },
    },
  });
  await herald.start();
});
afterAll(() => Promise.all([stack?.stop(), smtp?.stop()]));

test('someone who does not react is reminded, emailed and thanked, and a restore repeats none of it', async () => {
  await followUp();
  await backUpAndRestore();
});

async function followUp() {
  const [notice, reminder] = (await readInbox(alice, 2)).bodies;
  expect(reminder).toMatch(/^A reminder that you have yet to accept: Privacy Policy \(1\.0\)/);
  const mail = await waitFor(() => smtp.received[0] ?? false);
  expect(mail).toMatchObject({ to: ['alice@example.org'], subject: 'Please accept Privacy Policy (1.0)' });
  expect([linkIn(reminder), linkIn(mail.text)]).toEqual([linkIn(notice), linkIn(notice)]);

  await postAgreement(linkIn(mail.text), '1.0');
  expect((await readInbox(alice, 3)).bodies.slice(2)).toEqual(['Thanks, alice']);
  expect((await herald.cli('status')).stdout).toMatch(/Emails +1 sent/);
  expect(smtp.received).toHaveLength(1);
}

/** A backup of the running embedded database restores to PostgreSQL, and what was sent since is not repeated. */
async function backUpAndRestore() {
  expect((await herald.cli('backup', 'herald.backup')).stdout).toMatch(/^Saved 1 ledger entry, 2 accounts/);
  expect(statSync(join(herald.dir, 'herald.backup')).mode & 0o777).toBe(0o600);
  expect(await herald.cli('backup', 'herald.backup')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('--overwrite'),
  });
  const record = await herald.json('consent', 'show', 'alice');
  const bob = await synapse.createUser('bob');
  const before = await readInbox(bob, 2);
  await bob.leave(before.roomId);

  await herald.stop();
  herald.configure({ database: await stack.postgres.createDatabase() });
  expect((await herald.cli('restore', 'herald.backup')).stdout).toMatch(/^Restored 1 ledger entry/);
  await herald.start();
  await herald.cli('send', 'alice', 'bob', '--body', 'After');
  await settled(herald);

  expect(await herald.json('consent', 'show', 'alice')).toEqual(record);
  expect((await readInbox(alice, 4)).bodies.slice(2)).toEqual(['Thanks, alice', 'After']);
  expect(await readInbox(bob, 3)).toMatchObject({
    roomId: before.roomId,
    bodies: [...before.bodies, 'After'],
  });
}
