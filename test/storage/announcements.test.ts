import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, jest, test } from '@jest/globals';
import { noticeRoutes } from '../../src/api/notices.ts';
import { createProgram } from '../../src/cli/program.ts';
import { listDeliveries, openVersionNotice } from '../../src/core/notices/index.ts';
import { mountAdminApi } from '../../src/http/admin-api.ts';
import { createListener } from '../../src/http/listener.ts';
import { DAY_MS } from '../../src/runtime/clock.ts';
import { HeraldError } from '../../src/runtime/errors.ts';
import { markdownDraft } from '../fixtures/policy-folder.ts';
import { publishVersion } from '../fixtures/publish-version.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { temporaryFolder } from '../harness/leftovers.ts';
import { requestJson } from '../harness/request.ts';
import { id, noticeWorld } from './notice-world.ts';

const HOUR_MS = 3_600_000;
const folder = temporaryFolder('announcements').path;

function file(name, content) {
  const path = join(folder, name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
  return path;
}

describe.each(databases)('announcing on $name', ({ open }) => {
  let db, world, parts, listener, url;

  beforeAll(async () => {
    db = await open();
    const tokens = [{ name: 'ops', role: 'admin', token: 'token' }];
    parts = { db, tokens, clock: () => new Date(), log: silentLog, serverName: 'example.org' };
    listener = createListener(silentLog, { forceCloseConnections: true });
    mountAdminApi(listener, { ...parts }, (api) => noticeRoutes(api, parts));
    url = await listener.listen({ host: '127.0.0.1', port: 0 });
    await publishVersion(db, markdownDraft('1.0'), new Date(0));
    // Bob has agreed. Everyone else is behind.
    await db.query(
      `INSERT INTO ledger (user_id, policy_id, action, version, version_key, method, happened_at, recorded_at)
       SELECT $1, policy_id, 'accept', version, version_key, 'sql', now(), now() FROM policy_versions`,
      [id('staff-bob')],
    );
  });
  beforeEach(async () => {
    world = await noticeWorld(db, Date.now());
    const daysAgo = (days) => new Date(world.inMs(-days * DAY_MS));
    await world.addAccounts(['staff-alice'], { last_seen_at: daysAgo(29) });
    await world.addAccounts(['staff-bob'], {
      last_seen_at: daysAgo(31),
      display_name: 'Bob',
      language: 'fr',
    });
    await world.addAccounts(['carol']);
    await world.addAccounts(['staff-bot'], { kind: 'bot' });
    await world.addAccounts(['staff-guest'], { kind: 'guest' });
    await world.addAccounts(['staff-gone'], { deactivated: true });
    Object.assign(parts, world.parts);
    jest.replaceProperty(process, 'env', { ...process.env, HERALD_URL: url, HERALD_TOKEN: 'token' });
  });
  afterEach(() => void jest.restoreAllMocks());
  afterAll(() => listener.close());

  /** Runs a command in this process, and returns what it printed. */
  async function herald(...args) {
    let printed = '';
    const spies = [process.stdout, process.stderr].map((stream) =>
      jest.spyOn(stream, 'write').mockImplementation((text) => Boolean((printed += text))),
    );
    try {
      await createProgram().parseAsync(args.map(String), { from: 'user' });
      return printed;
    } finally {
      for (const spy of spies) spy.mockRestore();
    }
  }
  const json = async (...args) => JSON.parse(await herald(...args, '--json'));
  const countNotices = async () => (await db.query('SELECT FROM notices')).length;

  describe('the audience', () => {
    test.each([
      ['everyone means every active person', ['--all', '--yes'], ['carol', 'staff-alice', 'staff-bob']],
      ['a glob reaches the people who match', ['--match', 'staff-*'], ['staff-alice', 'staff-bob']],
      [
        '--behind leaves out those who have agreed',
        ['--match', 'staff-*', '--behind', 'privacy_policy'],
        ['staff-alice'],
      ],
      [
        '--active-within leaves out those away for longer',
        ['--match', 'staff-*', '--active-within', '30d'],
        ['staff-alice'],
      ],
    ])('%s', async (_name, args, names) => {
      await herald('send', ...args, '--body', 'Hello');
      expect(await world.deliver()).toEqual(names.map((name) => `${name}: Hello`));
    });

    test('named users get it once, a bot too, and a deactivated one is skipped with the reason', async () => {
      const notice = await json('send', 'carol', id('carol'), 'staff-bot', 'staff-gone', '--body', 'By name');
      expect(await world.deliver()).toEqual(['carol: By name', 'staff-bot: By name']);
      expect(await herald('notice', 'show', notice.id, '--wait')).toContain(
        '1 skipped: the account is deactivated',
      );
      expect(process.exitCode ?? 0).toBe(0);
      expect((await json('notice', 'show', notice.id, '--list', 'skipped')).items).toMatchObject([
        { user_id: id('staff-gone'), reason: 'the account is deactivated', reason_code: 'deactivated' },
      ]);
    });

    test("a spreadsheet's file of users is read", async () => {
      const text = `\uFEFFOn call\r\nName;Matrix ID\r\nBob B;staff-bob\r\n;\r\nCarol C;${id('carol')}\r\n`;
      await herald(
        'send',
        '--users-file',
        file('users.csv', Buffer.from(text, 'utf16le')),
        '--body',
        'By file',
      );
      expect(await world.deliver()).toEqual(['carol: By file', 'staff-bob: By file']);
    });

    test('a notice scheduled further ahead than --active-within reaches back is not taken for empty', async () => {
      const farOff = ['--body', 'Far off', '--at', '+60d', '--active-within', '40d'];
      expect((await json('send', '--match', 'staff-*', ...farOff, '--dry-run')).recipients).toBe(2);
      expect((await json('send', 'staff-bob', ...farOff)).recipients).toBe(1);
    });

    test('a dry run shows the message, the count and the time, and queues nothing', async () => {
      expect(
        await herald(
          'send',
          '--match',
          'staff-??b',
          '--body',
          'Trial',
          '--translation',
          'fr=Essai',
          '--dry-run',
        ),
      ).toMatch(
        / {2}Trial\n\nIn fr:\n {2}Essai\n\nRecipients: +1 user, 1 with no notice room yet\nTakes: +about \d+ s\n/,
      );
      await db.query(`INSERT INTO rooms (room_id, user_id) SELECT user_id, user_id FROM accounts`);
      expect(await herald('send', '--all', '--body', 'Trial', '--dry-run')).toMatch(/Recipients: +3 users\n/);
      expect(await countNotices()).toBe(0);
    });
  });

  test('each user gets the text in their language, or else the main one', async () => {
    const send = (...args) => herald('send', 'staff-alice', 'staff-bob', ...args);
    await send('--body', 'Hello', '--translation', 'fr=Salut %(display_name)s');
    expect(await world.deliver()).toEqual(['staff-alice: Hello', 'staff-bob: Salut Bob']);
    file('news/en.md', 'Folder *hello*');
    await send('--markdown', dirname(file('news/fr.md', Buffer.from('Folder *été*\r\n', 'latin1'))));
    expect(await world.deliver()).toEqual([
      expect.stringMatching('^staff-alice: .*Folder <em>hello</em>'),
      expect.stringMatching('^staff-bob: .*Folder <em>été</em>'),
    ]);
  });

  test('what was still unsent at its end is never sent', async () => {
    const notice = await json('send', 'carol', '--body', 'Stale', '--at', '+1h', '--until', '+2h');
    await herald('notice', 'pause', notice.id);
    world.pass(3 * HOUR_MS);
    expect(await world.deliver()).toEqual([]);
    await expect(herald('notice', 'resume', notice.id)).rejects.toThrow('is expired, which is final');
    expect(await world.deliver()).toEqual([]);
    const { items } = await listDeliveries(db, notice.id, { from: '', limit: 1 });
    expect(items).toMatchObject([{ state: 'skipped', reason: 'the notice expired' }]);
  });

  test('an edit that is resumed late does not undo a newer one', async () => {
    const notice = await world.announce({ match: 'staff-*', body: 'Draft' });
    await world.deliver();
    const older = await world.edit(notice, 'Older');
    await world.queueAll();
    expect(await herald('notice', 'pause', older)).toBe(
      `Notice ${older} is paused, with 0 sent and 2 to go.\n`,
    );
    expect(await herald('notice', 'edit', notice, '--body', 'Newer')).toBe(
      `The edit of notice ${notice} is queued as notice ${older + 1}.\n`,
    );
    expect(await world.deliver()).toEqual(['staff-alice: * Newer', 'staff-bob: * Newer']);
    await herald('notice', 'resume', older);
    expect(await world.deliver()).toEqual([]);
    expect((await world.report(older)).reasons).toMatchObject([{ reason_code: 'later_edit', count: 2 }]);
  });

  test('the list has the newest first, and pages', async () => {
    const edited = await world.announce({ users: ['carol'], body: 'One' });
    await world.announce({ users: ['carol'], body: 'Two, %(display_name)s' });
    await world.announce({ users: ['carol'], body: 'Three' });
    await world.edit(edited, 'One, edited');
    await world.deliver();
    const printed = await herald('notice', 'list', '--kind', 'announcement', '--limit', '1');
    const [, from] = /^Id .*\n\d+ +announcement +done .*Three\nThere are more. Add --from (\d+).\n$/.exec(
      printed,
    );
    const { items } = await json('notice', 'list', '--kind', 'announcement', '--from', from);
    expect(items.map(({ summary }) => summary)).toEqual(['Two, %(display_name)s', 'One, edited']);
  });

  test.each([['cancel'], ['retract'], ['edit', '--body', 'Other']])(
    '%s is refused for a consent notice',
    async (command, ...rest) => {
      await openVersionNotice(
        db,
        { kind: 'consent', policy_id: 'privacy_policy', version: '1.0' },
        new Date(),
      );
      const [notice] = (await json('notice', 'list', '--kind', 'consent')).items;
      await expect(herald('notice', command, notice.id, ...rest)).rejects.toThrow('consent');
    },
  );

  describe('bad input is refused, with nothing queued', () => {
    const hello = ['--body', 'Hello'];
    const content = (more) => ['carol', '--content', `{"msgtype":"m.text","body":"x",${more}}`];
    const listed = (name, text) => ['--users-file', file(name, text), ...hello];

    test.each([
      ['an unknown user', ['carol', 'nobody', ...hello], /no account @nobody:example.org/],
      ['a remote user', ['carol', '@eve:elsewhere.example', ...hello], /remote user/],
      [
        'an unknown user in a file',
        listed('unknown.txt', 'carol\n\nnobody\n'),
        /unknown.txt, line 3: .*@nobody/,
      ],
      [
        'a remote user in a file',
        listed('remote.csv', 'user_id\ncarol\n@eve:elsewhere.example\n'),
        /remote.csv, line 3: .*remote user/,
      ],
      ['a glob that matches nobody', ['--match', 'zz*', ...hello], /audience is empty/],
      [
        'an audience narrowed to nobody',
        ['staff-bob', '--behind', 'privacy_policy', ...hello],
        /audience is empty/,
      ],
      ['an unknown policy', ['--all', '--yes', '--behind', 'privacy', ...hello], /policy.*privacy/],
      ['text that is too large', ['carol', '--body', 'é'.repeat(40_000)], /bytes/],
      ['content that is too deep', content(`"a":${'['.repeat(200)}${']'.repeat(200)}`), /deep/],
      ['a float', content('"a":[1.0]'), /float at a\[0\]: 1\.0/],
      ['an unknown placeholder', ['carol', '--body', '%(displayname)s'], /Did you mean display_name/],
      ['a time with no clear meaning', ['carol', ...hello, '--at', '03/04/2099 09:00'], /which is the day/],
      ['an end before the start', ['carol', ...hello, '--at', '+2h', '--until', '+1h'], /until/],
    ])('%s', async (_name, args, cause) => {
      const error = await herald('send', ...args).catch((thrown) => thrown);
      // The command prints such an error as it is, and exits with 1.
      expect(error).toBeInstanceOf(HeraldError);
      expect(error.message).toMatch(cause);
      expect(await countNotices()).toBe(0);
    });

    test('a float that is sent straight to the API', async () => {
      const request = { users: ['carol'], content: { msgtype: 'm.text', body: 'x', ratio: 1.5 } };
      const { status, body } = await requestJson('POST', `${url}/_herald/admin/v1/notices`, request, 'token');
      expect([status, body.error]).toEqual([400, expect.stringContaining('ratio')]);
    });
  });
});
