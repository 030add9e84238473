import { afterAll, beforeAll, expect } from '@jest/globals';
import { linkIn, postAgreement, readInbox, settled, startStack, waitFor } from '../harness/index.ts';
import { steps } from '../harness/steps.ts';

const OWNER = 'owner-token-for-tests-0123456789';
const VIEWER = 'viewer-token-for-tests-0123456789';
const step = steps();
let stack, herald, alice, bob;

const upload = (version, more = {}) => ({
  version,
  documents: [{ language: 'en', format: 'markdown', source: `Text of ${version}` }],
  ...more,
});
const post = (policy, body, token = OWNER) => herald.api('POST', `/policies/${policy}/versions`, body, token);
const publish = (...args) => herald.cli('policy', 'publish', ...args);
const current = async (policy) =>
  (await herald.api('GET', '/policies', undefined, VIEWER)).body.items
    .flatMap(({ versions }) => versions)
    .find(({ policy_id, state }) => policy_id === policy && state === 'current')?.version;

/** Expects each user to have exactly this many notices once Herald is idle, and returns Alice's last. */
async function expectNotices(count) {
  for (const user of [alice, bob]) await readInbox(user, count);
  await settled(herald);
  const inboxes = await Promise.all([alice, bob].map((user) => readInbox(user, count)));
  expect(inboxes.map(({ bodies }) => bodies.length)).toEqual([count, count]);
  return inboxes[0].bodies.at(-1);
}

beforeAll(async () => {
  stack = await startStack({ startHerald: false });
  ({ herald } = stack);
  herald.configure({
    api_tokens: [
      ...herald.config.api_tokens,
      { name: 'legal', role: 'policy_owner', token: OWNER },
      { name: 'audit', role: 'viewer', token: VIEWER },
    ],
    user_consent: {
      exempt_users: [stack.synapse.admin.id],
      server_notice_content: { body: 'Please accept {{ policies }}: %(consent_uri)s' },
      server_notice_content_by_language: { fr: { body: 'Acceptez {{ policies }} : %(consent_uri)s' } },
    },
  });
  alice = await stack.synapse.createUser('alice');
  bob = await stack.synapse.createUser('bob');
  await herald.start();
  await postAgreement(linkIn(await expectNotices(1)), '1.0');
  herald.writeFile('terms/en.md', '# Terms\n\nBe kind, {{ 6 * 7 }}.\n\n![](logo.png)');
  herald.writeFile('terms/fr.html', '<h1>Conditions</h1><p>Soyez aimable.</p>');
});
afterAll(() => stack?.stop());

step('a dry run shows the count, each notice and what is dropped, and publishes nothing', async () => {
  const { stdout } = await publish('terms', '1.0', 'terms', '--dry-run', '--deadline', '2099-01-31T12:00Z');
  expect(stdout).toContain('2 users would be asked');
  expect(stdout).toContain('Please accept Terms (1.0)');
  expect(stdout).toContain('Acceptez Conditions (1.0)');
  expect(stdout).toContain('2099-01-31 12:00:00 UTC');
  expect(stdout).toContain('Warning: The en document: the image "logo.png" is not shown');
  expect(await current('terms')).toBeUndefined();
});

step('publishing asks each user once, and doing it again asks nobody', async () => {
  expect((await publish('terms', '1.0', 'terms')).stdout).toContain('Version 1.0 of terms is published.');
  expect((await publish('terms', '1.0', 'terms')).stdout).toContain('Nothing was changed.');
  const notice = await expectNotices(2);
  expect(notice).toContain('Please accept Terms (1.0)');
  expect(await (await fetch(linkIn(notice))).text()).toContain('Be kind, {{ 6 * 7 }}.');
  expect((await post('terms', upload('1.0'))).status).toBe(409);
});

step('a minor version asks nobody', async () => {
  herald.writeFile('fix.md', '# Terms\n\nBe kind.');
  await publish('terms', '1.1', 'fix.md', '--minor', '--summary', 'A typo');
  expect(await current('terms')).toBe('1.1');
  await expectNotices(2);
});

step('a version scheduled with --at is nowhere to be seen, and can be cancelled', async () => {
  expect((await publish('terms', '5.0', 'fix.md', '--at', 'in 2h')).stdout).toContain('is scheduled.');
  await expectNotices(2);
  const page = (version) => fetch(`${herald.publicUrl}/policies/terms/${version}/en`);
  expect([(await page('1.1')).status, (await page('5.0')).status]).toEqual([200, 404]);
  expect((await herald.cli('policy', 'list')).stdout).toMatch(/terms +5\.0 +scheduled +Terms/);
  expect((await herald.cli('policy', 'cancel', 'terms', '5.0')).stdout).toContain('Cancelled');
});

step('versions scheduled for the same time come in one notice, and not before', async () => {
  const at = new Date(Date.now() + 5000).toISOString();
  await post('terms', upload('2.0', { at }));
  await post('rules', upload('1', { at, name: 'House rules' }));
  const notice = await expectNotices(3);
  expect(notice).toContain('Terms (2.0)');
  expect(notice).toContain('House rules (1)');
  const { messages } = await readInbox(alice, 3);
  expect(messages.at(-1).origin_server_ts).toBeGreaterThanOrEqual(Date.parse(at));
});

step('a viewer can neither publish nor cancel, and a bad upload is refused', async () => {
  expect((await post('terms', upload('3.0'), VIEWER)).status).toBe(403);
  expect((await post('terms', upload('3.0'), null)).status).toBe(401);
  expect((await herald.api('DELETE', '/policies/terms/versions/2.0', undefined, VIEWER)).status).toBe(403);
  const only = (fields) => ({ documents: [{ language: 'en', format: 'html', source: 'x', ...fields }] });
  for (const [more, problem] of [
    [only({ format: 'template' }), 'format'],
    [only({ source: 'a\0' }), 'NUL'],
    [only({ language: 'english' }), 'language tag'],
    [{ documents: Array(51).fill(0) }, 'at most 50 languages'],
    [{ version: '..' }, 'cannot be . or ..'],
    [{ version: '3 final' }, 'version'],
    [{ at: '2099-01-01T00:00:00' }, 'with an offset'],
    [{ dryRun: true }, 'dryRun'],
  ]) {
    const { status, body } = await post('terms', upload('3.0', more));
    expect([status, body.error]).toEqual([400, expect.stringContaining(problem)]);
  }
  expect(await current('terms')).toBe('2.0');
});

step('SIGHUP with a broken config changes nothing, and with a raised version publishes it', async () => {
  const { pid } = herald;
  const failures = () => herald.logs().split('Nothing was reloaded').length - 1;
  herald.configure({ user_consent: { verison: '2.0' } });
  herald.signal('SIGHUP');
  await waitFor(() => failures() === 1);
  herald.configure({ user_consent: { verison: null, version: '2.0' } });
  herald.signal('SIGHUP');
  await waitFor(() => failures() === 2);
  expect(await current('privacy_policy')).toBe('1.0');

  herald.writeFile('policies/en/2.0.md', '# Privacy\n\nLess is kept.');
  herald.signal('SIGHUP');
  expect(await expectNotices(4)).toContain('Privacy Policy (2.0)');
  expect(herald.pid).toBe(pid);
});

step('a restart with the old config does not undo an upload', async () => {
  await post('privacy_policy', upload('3.0'));
  await expectNotices(5);
  await herald.stop();
  await herald.start();
  await expectNotices(5);
  expect(await current('privacy_policy')).toBe('3.0');
});
