import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import {
  builtCli,
  linkIn,
  onlyRoomOf,
  queryPostgres,
  readInbox,
  settled,
  startStack,
  successOf,
  waitFor,
} from '../harness/index.ts';

const HOSTILE_NAME = '<img src=x> **b** [l](https://example.org) %(consent_uri)s';

let stack, herald, synapse, alice, bob, carol, bot, guest, gone, rooms;

beforeAll(async () => {
  stack = await startStack({
    herald: {
      // The gentle pace rests whenever the machine is busy.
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
  await settled(herald);
});
afterAll(() => stack?.stop());

const shown = async (id) => (await herald.api('GET', `/notices/${id}`)).body;
const finished = (id) => waitFor(async () => ((notice) => notice.finished && notice)(await shown(id)));
const queue = (request) => successOf(herald.api('POST', '/notices', request));
const sendAndWait = (...args) => herald.json('send', ...args, '--wait');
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
    const { id, counts, recipients } = await sendAndWait('--all', '--body', 'To all');
    const people = [synapse.admin, alice, bob, carol];
    expect(await whoGot('To all', people)).toEqual(people.map(({ localpart }) => localpart));
    expect(counts).toMatchObject({ sent: recipients, failed: 0 });
    expect((await herald.json('notice', 'show', String(id), '--list', 'all')).items).not.toContainEqual(
      expect.objectContaining({ user_id: gone.id }),
    );
    expect([await bot.invites(), await guest.invites()]).toEqual([[], []]);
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

  test('cancelling a pinned notice unpins it, and leaves the other pins', async () => {
    const one = await sendAndWait('carol', '--body', 'Pin one', '--pin');
    await finished((await queue({ users: ['carol'], body: 'Pin two', pin: true })).id);
    const ids = (await saying(carol, 'Pin ')).map(({ event_id }) => event_id);
    expect(await pinsOf(carol)).toEqual(ids);
    await herald.json('notice', 'cancel', String(one.id));
    await waitFor(async () => expect(await pinsOf(carol)).toEqual([ids[1]]));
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
    expect(listed.items).toMatchObject([
      { user_id: dave.id, reason: expect.stringMatching(/room/), reason_code: 'room_gone' },
    ]);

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

test.each([
  ['an unknown user', ['carol', 'nobody', '--body', 'Hello'], 1, /no account @nobody:test.local/],
  ['two audiences', ['carol', '--all', '--body', 'Hello'], 2, /cannot be used together/],
  ['no message', ['carol'], 2, /say what to send/],
])('%s is refused with its exit code, and nothing is queued', async (_name, args, code, cause) => {
  const newest = async () =>
    (await herald.api('GET', '/notices?kind=announcement&limit=1')).body.items[0]?.id;
  const before = await newest();
  expect(await herald.cli('send', ...args)).toEqual({
    code,
    stdout: '',
    stderr: expect.stringMatching(cause),
  });
  expect(await newest()).toBe(before);
});
