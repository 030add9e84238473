import { createServer } from 'node:http';
import { afterAll, beforeAll, expect } from '@jest/globals';
import iconv from 'iconv-lite';
import {
  builtCli,
  linkIn,
  postAgreement,
  readInbox,
  roomsOf,
  runCommand,
  settled,
  startStack,
} from '../harness/index.ts';
import { steps } from '../harness/steps.ts';

const step = steps();
let stack, herald, synapse, ann, bob, cy;

beforeAll(async () => {
  stack = await startStack({ source: 'manual' });
  ({ herald, synapse } = stack);
  [ann, bob, cy] = await Promise.all(['ann', 'bob', 'cy'].map((name) => synapse.createUser(name)));
});
afterAll(() => stack?.stop());

const accounts = async () => (await herald.api('GET', '/accounts')).body.items.map(({ user_id }) => user_id);
async function output(...args) {
  const { code, stdout, stderr } = await herald.cli(...args);
  expect({ code, stderr: code === 0 ? '' : stderr }).toEqual({ code: 0, stderr: '' });
  return stdout;
}

step('imported agreements spare people the notice, and imported accounts get it', async () => {
  herald.writeFile('signed.csv', 'Signed on paper\r\nUser;Version;Date\r\nbob;1.0;02.01.2024 10:00\r\n');
  expect(await herald.cli('consent', 'import', 'signed.csv')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/signed.csv, line 3: .*--date-order/),
  });
  expect(
    await output('consent', 'import', 'signed.csv', '--date-order', 'dmy', '--time-zone', 'Europe/Berlin'),
  ).toContain('Added 1 agreement');

  const people = `Username\tDisplay Name\nann\tAnn Müller\n${bob.id}\t\ncy\t\n`;
  herald.writeFile('people.csv', `${people}typo\t\n`);
  expect((await herald.cli('account', 'import', 'people.csv')).stderr).toContain(
    'line 5: There is no account @typo',
  );
  herald.writeFile('people.csv', iconv.encode(people, 'utf-16'));
  expect(await output('account', 'import', 'people.csv', '--dry-run')).toContain('Would add 2 accounts');
  expect(await accounts()).toEqual([bob.id]);
  expect(await herald.json('account', 'import', 'people.csv')).toMatchObject({ added: 2, unchanged: 1 });
  expect(await herald.json('account', 'import', 'people.csv')).toMatchObject({
    added: 0,
    changed: 0,
    unchanged: 3,
  });
  expect(await output('account', 'list', '--match', 'a*')).toMatch(
    /^User.*\n@ann:\S+ +active .*Ann Müller\n$/,
  );

  await postAgreement(linkIn((await readInbox(ann)).bodies[0]), '1.0');
  await settled(herald);
  expect(await roomsOf(bob)).toEqual([]);
  expect(await output('policy', 'status', 'privacy_policy')).toMatch(/Accepted +2\nAsked +1\n/);
  expect(await output('policy', 'status', 'privacy_policy', '--list', 'asked', '--all')).toContain(cy.id);
});

step('someone who withdraws is asked, and the export shows who recorded what', async () => {
  expect((await herald.cli('consent', 'record', 'cy', '--version', '1.0')).code).toBe(2);
  expect(await output('consent', 'record', 'cy', '--policy-version', '1.0')).toContain('up to date');
  expect(await output('consent', 'withdraw', 'bob')).toContain('who is behind');
  expect((await readInbox(bob)).bodies).toHaveLength(1);

  const actor = herald.config.api_tokens[0].name;
  const lines = (await output('consent', 'export', '--format', 'jsonl')).trim().split('\n');
  expect(lines.map((line) => JSON.parse(line))).toMatchObject([
    { user_id: bob.id, method: 'import', actor, happened_at: '2024-01-02T09:00:00.000Z' },
    { user_id: ann.id, actor: null, document_sha256: expect.stringMatching(/^\w{64}$/) },
    { user_id: cy.id, method: 'admin', actor },
    { user_id: bob.id, action: 'withdraw', actor },
  ]);
  const csv = await output('consent', 'export');
  const download = await fetch(`${herald.internalUrl}/_herald/admin/v1/consent/export`, {
    headers: { authorization: `Bearer ${herald.apiToken}` },
  });
  expect(await download.text()).toBe(csv);
  expect(await herald.json('consent', 'import', herald.writeFile('ledger.csv', csv))).toMatchObject({
    known: 4,
  });
});

step('an import asks about a column in doubt, and reports the rows that it skips', async () => {
  herald.writeFile(
    'form.csv',
    'user,version,Kataa,Jibu,Umri\nann,1.0,,Ndiyo,1\nbob,1.0,X,Ndiyo,2\ncy,,,Ndiyo,3\n',
  );
  const dryRun = ['consent', 'import', 'form.csv', '--dry-run'];
  expect((await herald.cli(...dryRun)).stderr).toContain('--refused-column "Kataa"');
  const columns = '--refused-column Kataa --agreed-column 4 --ignore-column Umri';
  const words = '--means-yes X --means-yes Ndiyo --means-no Hapana';
  expect(await output(...dryRun, ...`${columns} ${words}`.split(' '))).toContain(
    'Skipped 1 row with a no or no answer (line 3).\nSkipped 1 row with no version (line 4).',
  );
});

step('a list whose heading is also an account is refused by every command that reads one', async () => {
  await synapse.createUser('login');
  herald.writeFile('list.txt', 'login\nann\n');
  for (const command of ['account import', 'send --body Hi --dry-run --users-file']) {
    expect((await herald.cli(...command.split(' '), 'list.txt')).stderr).toContain(
      'list.txt, line 1: "login" reads as a title or heading',
    );
  }
});

step('an export that is cut off exits 1, and says so in its last line', async () => {
  const page = JSON.stringify((await herald.api('GET', '/consent/entries?limit=2')).body);
  const failing = createServer(({ url }, response) =>
    response.end(url.includes('from=') ? page.slice(0, 50) : page),
  );
  await new Promise((resolve) => failing.listen(0, '127.0.0.1', resolve));
  const env = { HERALD_URL: `http://127.0.0.1:${failing.address().port}`, HERALD_TOKEN: 'token' };
  const { code, stdout } = await runCommand(process.execPath, [await builtCli(), 'consent', 'export'], {
    env,
  });
  failing.close();
  expect([code, stdout.split('\n').slice(3)]).toEqual([1, ['INCOMPLETE: this export was cut off', '']]);
});

step('an erased person stays erased through sweeps, and their room goes to nobody else', async () => {
  const { roomId, bodies } = await readInbox(ann);
  await herald.stop();
  herald.configure({ accounts: { source: 'synapse_database', database_url: stack.synapseDatabaseUrl } });
  await herald.start();
  expect((await herald.cli('account', 'erase', 'ann')).code).toBe(2);
  expect((await herald.cli('account', 'erase', 'ann', '--yes')).stderr).toContain('Deactivate it there');
  await fetch(`${synapse.url}/_synapse/admin/v1/deactivate/${ann.id}`, {
    method: 'POST',
    headers: { authorization: `Bearer ${synapse.admin.token}` },
    body: '{}',
  });
  expect(await output('account', 'erase', 'ann', '--yes')).toContain('1 row in ledger');

  await output('rooms', 'adopt');
  const newcomer = await synapse.createUser('newcomer');
  expect((await readInbox(newcomer)).roomId).not.toBe(roomId);
  await settled(herald);
  expect((await postAgreement(linkIn(bodies[0]), '1.0')).status).toBe(404);
  expect(await accounts()).not.toContain(ann.id);
  expect(await output('consent', 'export')).not.toContain(ann.id);
});
