import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import {
  builtCli,
  linkIn,
  onlyRoomOf,
  postAgreement,
  queryPostgres,
  readInbox,
  settled,
  startStack,
  successOf,
  waitFor,
} from '../harness/index.ts';

const HOSTILE_NAME = '<img src=x> **b** [l](https://example.org) %(consent_uri)s';
const CROWD = 8;

let stack, herald, synapse, alice, bob, carol, bot, guest, gone, crowd, rooms;

beforeAll(async () => {
  stack = await startStack({
    herald: {
      // The gentle pace rests whenever the machine is busy, so only the tests that need it have it.
      delivery: { max_attempts: 1, pace: 'full' },
      server_notices: { welcome: { markdown: 'Welcome, **%(user_id)s**' } },
    },
  });
  ({ herald, synapse } = stack);
  rooms = new Map();
  alice = await synapse.createUser('staff-alice', { displayName: HOSTILE_NAME });
  bob = await synapse.createUser('staff-bob', { displayName: 'Bob' });
  carol = await synapse.createUser('carol');
  bot = await synapse.createUser('staff-bot', { userType: 'bot' });
  guest = await synapse.createGuest();
  gone = await synapse.createUser('staff-gone');
  await successOf(synapse.admin.request('POST', `/_synapse/admin/v1/deactivate/${gone.id}`, {}));
  crowd = [];
  for (let n = 0; n < CROWD; n++) crowd.push(await synapse.createUser(`crowd-${n}`));
  await settled(herald);

  // Bob agrees in French, which makes it his language. Everyone else stays behind.
  const link = (await herald.cli('consent', 'link', bob.id)).stdout.trim();
  expect((await postAgreement(`${link}&lang=fr`, '1.0')).status).toBe(200);
  await settled(herald);
});
afterAll(() => stack?.stop());

const shown = async (id) => (await herald.api('GET', `/notices/${id}`)).body;
const finished = (id) => waitFor(async () => ((notice) => notice.finished && notice)(await shown(id)));
const queue = (request) => successOf(herald.api('POST', '/notices', request));
const sendAndWait = (...args) => herald.json('send', ...args, '--wait');
const inSeconds = (seconds) => new Date(Date.now() + seconds * 1000).toISOString();
const bringForward = (id, time) =>
  queryPostgres(herald.config.database, `UPDATE notices SET ${time} = now() WHERE id = $1`, [id]);

async function roomOf(user) {
  if (!rooms.has(user)) rooms.set(user, (await readInbox(user)).roomId);
  return rooms.get(user);
}
const eventsOf = async (user) => user.messages(await roomOf(user));
const saying = async (user, text) =>
  (await eventsOf(user)).filter(({ content }) => content.body?.includes(text));
const inRoom = async (user, method, path, body) =>
  user.request(method, `/rooms/${encodeURIComponent(await roomOf(user))}/${path}`, body);
const pinsOf = async (user) => (await inRoom(user, 'GET', 'state/m.room.pinned_events')).body.pinned ?? [];

/** Each user's localpart, once for every copy that their client shows. */
async function whoGot(text, users = [alice, bob, carol]) {
  const names = [];
  for (const user of users) names.push(...(await saying(user, text)).map(() => user.localpart));
  return names;
}

/** Keeps deliveries from finishing while `act` runs. */
async function whileSynapseIsFrozen(act) {
  process.kill(synapse.pid, 'SIGSTOP');
  try {
    return await act();
  } finally {
    process.kill(synapse.pid, 'SIGCONT');
  }
}

async function startCli(...args) {
  const child = spawn(process.execPath, [await builtCli(), ...args], { cwd: herald.dir, env: process.env });
  const run = { child, stdout: '', stderr: '', code: once(child, 'close').then(([code]) => code) };
  for (const name of ['stdout', 'stderr']) child[name].on('data', (text) => (run[name] += text));
  return run;
}

describe('the audience', () => {
  test('the welcome notice goes to new accounts, and not to those from before it', async () => {
    const [welcome] = await saying(carol, 'Welcome');
    expect(welcome.content.formatted_body).toContain(`<strong>${carol.id}</strong>`);
    expect(await whoGot('Welcome', [synapse.admin, alice, carol])).toEqual(['staff-alice', 'carol']);
  });

  test('everyone means every active person, once', async () => {
    const { counts } = await sendAndWait('--all', '--body', 'To all');
    const people = [synapse.admin, alice, bob, carol, ...crowd];
    expect(await whoGot('To all', people)).toEqual(people.map(({ localpart }) => localpart));
    expect(counts).toMatchObject({ sent: people.length, failed: 0 });
    expect([await bot.invites(), await guest.invites()]).toEqual([[], []]);
  });

  test('named users get it once, a bot too, and a deactivated one is skipped with the reason', async () => {
    const { code, stdout } = await herald.cli(
      'send',
      'carol',
      carol.id,
      bot.id,
      gone.id,
      '--body',
      'By name',
      '--wait',
    );
    expect([code, stdout]).toEqual([0, expect.stringContaining('1 skipped: the account is deactivated')]);
    expect(await whoGot('By name', [alice, carol, bot])).toEqual(['carol', 'staff-bot']);
  });

  test('a glob reaches the people who match', async () => {
    await sendAndWait('--match', 'staff-*', '--body', 'By glob');
    expect(await whoGot('By glob', [alice, bob, carol, bot])).toEqual(['staff-alice', 'staff-bob']);
  });

  test("a spreadsheet's file of users is read", async () => {
    const text = `\uFEFFOn call\r\nName;Matrix ID\r\nBob B;staff-bob\r\n;\r\nCarol C;${carol.id}\r\n`;
    await sendAndWait(
      '--users-file',
      herald.writeFile('users.csv', Buffer.from(text, 'utf16le')),
      '--body',
      'By file',
    );
    expect(await whoGot('By file')).toEqual(['staff-bob', 'carol']);
  });

  test('--behind leaves out those who have agreed', async () => {
    await sendAndWait('--match', 'staff-*', '--behind', 'privacy_policy', '--body', 'Overdue');
    expect(await whoGot('Overdue')).toEqual(['staff-alice']);
  });

  test('--active-within leaves out those who have been away for longer', async () => {
    const [recent, away] = [await synapse.createUser('seen-recent'), await synapse.createUser('seen-away')];
    for (const [user, days] of [
      [recent, 29],
      [away, 31],
    ]) {
      const seen = Date.now() - days * 86_400_000;
      await queryPostgres(
        stack.synapseDatabaseUrl,
        `UPDATE devices SET last_seen = ${seen} WHERE user_id = '${user.id}'`,
      );
    }
    await settled(herald);
    await sendAndWait('--match', 'seen-*', '--active-within', '30d', '--body', 'Lately');
    expect(await whoGot('Lately', [recent, away])).toEqual(['seen-recent']);
  });

  test('a notice scheduled further ahead than --active-within reaches back is not taken for empty', async () => {
    const request = { body: 'Far off', at: inSeconds(60 * 86_400), active_within_ms: 30 * 86_400_000 };
    await waitFor(async () => {
      const preview = await queue({ ...request, match: 'staff-*', dry_run: true });
      expect(preview.recipients).toBe(2);
    });
    expect((await queue({ ...request, users: [bob.id] })).recipients).toBe(1);
  });

  test('a dry run shows the message, the count and the time, and queues nothing', async () => {
    const before = await herald.api('GET', '/notices');
    const { stdout } = await herald.cli(
      'send',
      '--match',
      'crowd-?',
      '--body',
      'Trial',
      '--translation',
      'fr=Essai',
      '--dry-run',
    );
    expect(stdout).toMatch(/ {2}Trial\n\nIn fr:\n {2}Essai\n\nRecipients: +8 users\nTakes: +about \d+ s\n/);
    expect((await herald.api('GET', '/notices')).body).toEqual(before.body);
  });
});

describe('the message', () => {
  test('Markdown is formatted, and a display name full of markup stays text', async () => {
    const run = await startCli('send', alice.id, '--markdown', '-', '--wait');
    run.child.stdin.end('**Dear** %(display_name)s, [100%% yours](%(consent_uri)s) is %(user_id)s\n');
    expect(await run.code).toBe(0);
    const [{ content }] = await saying(alice, 'Dear');
    const link = (await herald.cli('consent', 'link', alice.id)).stdout.trim();
    expect(content.body).toContain(HOSTILE_NAME);
    expect(linkIn(content.body)).toContain(link);
    expect(content.format).toBe('org.matrix.custom.html');
    expect(content.formatted_body).toContain(
      `<strong>Dear</strong> ${HOSTILE_NAME.replace('<', '&lt;').replace('>', '&gt;')}, ` +
        `<a href="${link.replace('&', '&amp;')}">100% yours</a> is ${alice.id}`,
    );
  });

  test('each user gets the text in their language, or else the main one', async () => {
    await sendAndWait(
      alice.id,
      bob.id,
      '--body',
      'Tongue: hello',
      '--translation',
      'fr=Tongue: salut %(display_name)s',
    );
    herald.writeFile('news/en.md', 'Folder *hello*');
    herald.writeFile('news/fr.md', Buffer.from('Folder *été*\r\n', 'latin1'));
    await sendAndWait(alice.id, bob.id, '--markdown', 'news');
    const lastTwo = async (user) =>
      (await eventsOf(user)).slice(-2).map(({ content }) => content.formatted_body ?? content.body);
    expect(await lastTwo(alice)).toEqual(['Tongue: hello', expect.stringContaining('Folder <em>hello</em>')]);
    expect(await lastTwo(bob)).toEqual(['Tongue: salut Bob', expect.stringContaining('Folder <em>été</em>')]);
  });

  test('raw content arrives with its own keys, and no placeholder is filled in', async () => {
    const content = {
      msgtype: 'm.notice',
      body: 'Raw %(user_id)s %%',
      'org.example': { list: [1, '1.0', null] },
    };
    await sendAndWait('carol', '--content', JSON.stringify(content));
    expect(await saying(carol, 'Raw')).toMatchObject([{ content }]);
  });
});

describe('timing', () => {
  test('a scheduled notice arrives no earlier than its time, and holds up no other', async () => {
    const later = await herald.json('send', 'carol', '--body', 'Much later', '--at', '+1h');
    const notice = await sendAndWait('carol', '--body', 'Soon', '--at', '+3s');
    const [event] = await saying(carol, 'Soon');
    expect(event.origin_server_ts).toBeGreaterThanOrEqual(Date.parse(notice.starts_at));
    expect(await whoGot('Much later')).toEqual([]);
    const { stdout } = await herald.cli('notice', 'show', String(later.id));
    expect(stdout).toMatch(/is scheduled\.[^]*Starts: +\w{3} \d{4}-/);
    expect((await herald.json('notice', 'cancel', String(later.id))).state).toBe('cancelled');
  });

  test('a standing, pinned usage-limit notice reaches later accounts, and is unpinned and unsent after its end', async () => {
    const content = {
      msgtype: 'm.server_notice',
      body: 'Over the limit',
      server_notice_type: 'm.server_notice.usage_limit_reached',
      admin_contact: 'mailto:admin@example.org',
      limit_type: 'monthly_active_user',
    };
    const first = await synapse.createUser('motd-first');
    await roomOf(first);
    const { id } = await sendAndWait(
      '--match',
      'motd-*',
      '--content',
      JSON.stringify(content),
      '--pin',
      '--until',
      '+1h',
    );
    const during = await synapse.createUser('motd-during');
    for (const user of [first, during]) {
      await waitFor(async () => {
        const events = await saying(user, content.body);
        expect(events).toMatchObject([{ content }]);
        expect(await pinsOf(user)).toEqual([events[0].event_id]);
      });
    }
    await bringForward(id, 'until');
    await waitFor(async () => (await shown(id)).state === 'expired');
    const after = await synapse.createUser('motd-after');
    await settled(herald);
    for (const user of [first, during]) await waitFor(async () => expect(await pinsOf(user)).toEqual([]));
    expect(await whoGot(content.body, [first, during, after])).toEqual(['motd-first', 'motd-during']);
  });

  test('what was still unsent at its end is never sent', async () => {
    const { id } = await queue({
      users: ['carol'],
      body: 'Stale',
      at: inSeconds(3600),
      until: inSeconds(7200),
    });
    await successOf(herald.api('POST', `/notices/${id}/pause`, {}));
    for (const time of ['starts_at', 'until']) await bringForward(id, time);
    await waitFor(async () => (await shown(id)).state === 'expired');
    await herald.api('POST', `/notices/${id}/resume`, {});
    await settled(herald);
    expect(await whoGot('Stale')).toEqual([]);
  });

  test('cancelling a pinned notice unpins it, and leaves the other pins', async () => {
    const one = await sendAndWait('carol', '--body', 'Pin one', '--pin');
    await finished((await queue({ users: ['carol'], body: 'Pin two', pin: true })).id);
    const ids = (await saying(carol, 'Pin ')).map(({ event_id }) => event_id);
    expect(await pinsOf(carol)).toEqual(ids);
    await herald.json('notice', 'cancel', String(one.id));
    await waitFor(async () => expect(await pinsOf(carol)).toEqual([ids[1]]));
  });
});

describe('a broadcast that goes out one at a time', () => {
  async function restartAt(pace) {
    await herald.stop();
    herald.configure({ delivery: { pace } });
    await herald.start();
  }
  beforeAll(() => restartAt('gentle'));
  afterAll(() => restartAt('full'));

  test('a notice to one user overtakes a running broadcast', async () => {
    const [broadcast, single] = await whileSynapseIsFrozen(async () => {
      const first = await queue({ match: 'crowd-*', body: 'Long run' });
      await waitFor(async () => (await shown(first.id)).counts.queued === CROWD);
      return [first, await queue({ users: ['carol'], body: 'Urgent' })];
    });
    await Promise.all([finished(broadcast.id), finished(single.id)]);
    const [urgent] = await saying(carol, 'Urgent');
    const copies = (await Promise.all(crowd.map((user) => saying(user, 'Long run')))).flat();
    expect(copies).toHaveLength(CROWD);
    expect(copies.filter((copy) => copy.origin_server_ts > urgent.origin_server_ts).length).toBeGreaterThan(
      1,
    );
  });

  /** Starts a broadcast, and runs a command on it while its first deliveries are under way. */
  async function interrupted(body, command) {
    const id = await whileSynapseIsFrozen(async () => {
      const notice = await queue({ match: 'crowd-*', body });
      await waitFor(async () => (await herald.api('GET', '/status')).body.deliveries.sending > 0);
      await herald.json('notice', command, String(notice.id));
      return notice.id;
    });
    await finished((await queue({ users: ['carol'], body: 'Meanwhile' })).id);
    await waitFor(async () => !(await herald.api('GET', '/status')).body.deliveries.sending);
    return id;
  }

  test('a paused notice stops, and on resuming the rest get it once, as it was edited meanwhile', async () => {
    const id = await interrupted('Pasued', 'pause');
    const early = await whoGot('Pasued', crowd);
    expect(early.length).toBeLessThanOrEqual(2);
    expect(await shown(id)).toMatchObject({ state: 'paused', counts: { sent: early.length } });

    await herald.json('notice', 'edit', String(id), '--body', 'Paused');
    expect(await herald.json('notice', 'resume', String(id), '--wait')).toMatchObject({
      counts: { sent: CROWD },
    });
    await settled(herald);
    expect(await whoGot('Pasued', crowd)).toEqual(early);
    expect(await whoGot('Paused', crowd)).toEqual(crowd.map(({ localpart }) => localpart));
  });

  test('a cancelled notice goes to nobody else', async () => {
    const id = await interrupted('Called off', 'cancel');
    await settled(herald);
    const sent = (await whoGot('Called off', crowd)).length;
    expect(sent).toBeLessThanOrEqual(2);
    expect(await shown(id)).toMatchObject({
      state: 'cancelled',
      counts: { sent, queued: 0, skipped: CROWD - sent },
    });
  });
});

describe('looking after a notice', () => {
  test('a failure makes --wait exit 1, is listed with its reason, and is the only one retried', async () => {
    // With one attempt allowed, finding the room blocked uses it up.
    const dave = await synapse.createUser('dave');
    const roomId = await roomOf(dave);
    await settled(herald);
    await successOf(
      synapse.admin.request('DELETE', `/_synapse/admin/v1/rooms/${encodeURIComponent(roomId)}`, {
        block: true,
      }),
    );
    const { code, stdout } = await herald.cli(
      'send',
      'dave',
      'carol',
      '--body',
      'Second go',
      '--wait',
      '--json',
    );
    const { id, counts } = JSON.parse(stdout);
    expect([code, counts.sent, counts.failed]).toEqual([1, 1, 1]);
    const listed = await herald.json('notice', 'show', String(id), '--list', 'failed');
    expect(listed.items).toMatchObject([{ user_id: dave.id, reason: expect.stringMatching(/room/) }]);

    expect((await herald.json('notice', 'retry', String(id), '--wait')).counts).toMatchObject({
      sent: 2,
      failed: 0,
    });
    rooms.delete(dave);
    expect(await onlyRoomOf(dave)).not.toBe(roomId);
    expect(await whoGot('Second go', [carol, dave])).toEqual(['carol', 'dave']);
  });

  test('an edit replaces the text, and a retraction redacts both texts and the pin', async () => {
    const { id } = await sendAndWait(bob.id, '--body', 'Secret one', '--pin');
    const [original] = await saying(bob, 'Secret one');
    await herald.json('notice', 'edit', String(id), '--body', 'Secret two, %(display_name)s', '--wait');
    expect(await saying(bob, 'Secret two')).toMatchObject([
      {
        content: {
          'm.new_content': { msgtype: 'm.text', body: 'Secret two, Bob' },
          'm.relates_to': { rel_type: 'm.replace', event_id: original.event_id },
        },
      },
    ]);

    await herald.json('notice', 'retract', String(id), '--wait');
    expect(JSON.stringify(await eventsOf(bob))).not.toContain('Secret');
    expect((await inRoom(bob, 'GET', `event/${original.event_id}`)).body.content).toEqual({});
    await waitFor(async () => expect(await pinsOf(bob)).toEqual([]));
    expect((await shown(id)).state).toBe('retracted');
  });

  test('an edit that is resumed late does not undo a newer one', async () => {
    const { id } = await finished((await queue({ match: 'crowd-*', body: 'Draft' })).id);
    const post = (path, body = {}) => successOf(herald.api('POST', `/notices/${path}`, body));
    const older = await whileSynapseIsFrozen(async () => {
      const edit = await post(`${id}/edit`, { body: 'Draft, older' });
      await waitFor(async () => (await shown(edit.id)).recipients === CROWD);
      return post(`${edit.id}/pause`);
    });
    await finished((await post(`${id}/edit`, { body: 'Draft, newer' })).id);
    await finished((await post(`${older.id}/resume`)).id);
    for (const user of crowd) expect((await eventsOf(user)).at(-1).content.body).toBe('* Draft, newer');
  });

  test('show counts who has joined, and who has sent a read receipt', async () => {
    const invited = await synapse.createUser('only-invited');
    const { id } = await sendAndWait(alice.id, bob.id, invited.id, '--body', 'Read me');
    expect((await shown(id)).counts).toMatchObject({ sent: 3, joined: 2, read: 0 });
    const [before, event] = (await eventsOf(bob)).slice(-2);
    await successOf(inRoom(bob, 'POST', `receipt/m.read/${before.event_id}`, {}));
    const [own] = await saying(alice, 'Read me');
    await successOf(inRoom(alice, 'POST', `receipt/m.read/${own.event_id}`, {}));
    await waitFor(async () => (await shown(id)).counts.read > 0);
    expect((await herald.cli('notice', 'show', String(id))).stdout).toMatch(/Sent: +3 \(2 joined, 1 read\)/);
    await successOf(inRoom(bob, 'POST', `receipt/m.read/${event.event_id}`, {}));
    await waitFor(async () => (await shown(id)).counts.read === 2);
  });

  test('the list has the newest first, and pages', async () => {
    const { stdout, stderr } = await herald.cli('notice', 'list', '--kind', 'announcement', '--limit', '1');
    expect(stdout).toMatch(/^Id .*\n\d+ +announcement +done .*Read me\n$/);
    const from = /--from (\d+)/.exec(stderr)[1];
    const { items } = await herald.json('notice', 'list', '--kind', 'announcement', '--from', from);
    expect(items.slice(0, 2).map(({ summary }) => summary)).toEqual([
      'Draft, newer',
      'Secret two, %(display_name)s',
    ]);
  });

  test.each([['cancel'], ['retract'], ['edit', '--body', 'Other']])(
    '%s is refused for a consent notice',
    async (command, ...rest) => {
      const [{ id }] = (await herald.api('GET', '/notices?kind=consent')).body.items;
      expect(await herald.cli('notice', command, String(id), ...rest)).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('consent'),
      });
    },
  );

  test('Ctrl-C leaves the send running, and a wait outlasts a restart of the service', async () => {
    const run = await startCli('send', 'carol', '--body', 'Patience', '--at', '+1h', '--wait');
    await waitFor(() => run.stderr.includes('starts'));
    run.child.kill('SIGINT');
    expect(await run.code).toBe(130);
    const [, id] = /Notice (\d+) carries on/.exec(run.stderr);
    await successOf(herald.api('POST', `/notices/${id}/pause`, {}));

    const again = await startCli('notice', 'show', id, '--wait');
    await waitFor(() => again.stderr !== '');
    await herald.stop();
    await waitFor(() => again.stderr.includes('not answering'));
    await bringForward(id, 'starts_at');
    await herald.start();
    await successOf(herald.api('POST', `/notices/${id}/resume`, {}));
    expect(await again.code).toBe(0);
    expect(again.stdout).toContain('1 sent, 0 skipped, 0 failed');
    expect(await whoGot('Patience')).toEqual(['carol']);
  });
});

describe('bad input is refused, with nothing queued', () => {
  const hello = ['--body', 'Hello'];
  const content = (more) => ['carol', '--content', `{"msgtype":"m.text","body":"x",${more}}`];
  const newest = async () =>
    (await herald.api('GET', '/notices?kind=announcement&limit=1')).body.items[0]?.id;

  beforeAll(() => {
    herald.writeFile('unknown.txt', 'carol\n\nnobody\n');
    herald.writeFile('remote.csv', 'user_id\ncarol\n@eve:elsewhere.example\n');
  });

  test.each([
    ['an unknown user', ['carol', 'nobody', ...hello], 1, /no account @nobody:test.local/],
    ['a remote user', ['carol', '@eve:elsewhere.example', ...hello], 1, /remote user/],
    [
      'an unknown user in a file',
      ['--users-file', 'unknown.txt', ...hello],
      1,
      /unknown.txt, line 3: .*@nobody/,
    ],
    [
      'a remote user in a file',
      ['--users-file', 'remote.csv', ...hello],
      1,
      /remote.csv, line 3: .*remote user/,
    ],
    ['a glob that matches nobody', ['--match', 'zz*', ...hello], 1, /audience is empty/],
    [
      'an audience narrowed to nobody',
      ['staff-bob', '--behind', 'privacy_policy', ...hello],
      1,
      /audience is empty/,
    ],
    ['an unknown policy', ['--all', '--behind', 'privacy', ...hello], 1, /policy.*privacy/],
    ['text that is too large', ['carol', '--body', 'é'.repeat(40_000)], 1, /bytes/],
    ['content that is too deep', content(`"a":${'['.repeat(200)}${']'.repeat(200)}`), 1, /deep/],
    ['a float', content('"a":[1.0]'), 1, /float at a\[0\]: 1\.0/],
    ['an unknown placeholder', ['carol', '--body', '%(displayname)s'], 1, /Did you mean display_name/],
    ['a time with no clear meaning', ['carol', ...hello, '--at', '03/04/2099 09:00'], 1, /which is the day/],
    ['an end before the start', ['carol', ...hello, '--at', '+2h', '--until', '+1h'], 1, /until/],
    ['two audiences', ['carol', '--all', ...hello], 2, /cannot be used together/],
    ['no message', ['carol'], 2, /say what to send/],
  ])('%s', async (_name, args, code, cause) => {
    const before = await newest();
    expect(await herald.cli('send', ...args)).toEqual({
      code,
      stdout: '',
      stderr: expect.stringMatching(cause),
    });
    expect(await newest()).toBe(before);
  });

  test('a float that is sent straight to the API', async () => {
    const request = { users: ['carol'], content: { msgtype: 'm.text', body: 'x', ratio: 1.5 } };
    const { status, body } = await herald.api('POST', '/notices', request);
    expect([status, body.error]).toEqual([400, expect.stringContaining('ratio')]);
  });
});
