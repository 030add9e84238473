import { readFileSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { afterAll, beforeAll, beforeEach, expect, test } from '@jest/globals';
import { onlyRoomOf, queryPostgres, readInbox, settled, startStack, waitFor } from '../harness/index.ts';

const USUAL = { room_version: null, auto_join: false, tags: true };
let stack, herald, synapse, tagRegistration, current, undo;

beforeAll(async () => {
  stack = await startStack({ reserved: false, herald: { user_consent: null, delivery: { pace: 'full' } } });
  ({ herald, synapse } = stack);
  [tagRegistration, current] = [herald.config.homeserver.tag_registration, USUAL];
});
// Not after the test that needs it, which would cost the last test a restart of Synapse for nothing.
beforeEach(async () => {
  await undo?.();
  undo = undefined;
});
afterAll(() => stack?.stop());

/** Restarts Herald only if it has other settings. */
async function runWith(settings = {}) {
  const wanted = { ...USUAL, ...settings };
  if (isDeepStrictEqual(wanted, current)) return;
  const { tags, ...server_notices } = (current = wanted);
  await herald.stop();
  herald.configure({ server_notices, homeserver: { tag_registration: tags ? tagRegistration : null } });
  await herald.start();
}

async function send(users, body) {
  const answer = await herald.api('POST', '/notices', { users: users.map(({ id }) => id), body });
  expect(answer.status).toBe(201);
}

async function notified(localpart) {
  const user = await synapse.createUser(localpart);
  await send([user], 'first');
  return user;
}

test('notices sent at the same moment share one room, and arrive in order', async () => {
  const user = await synapse.createUser('burst');
  const bodies = ['1', '2', '3', '4', '5', '6'];
  for (const body of bodies) await send([user], body);
  expect((await readInbox(user, bodies.length)).bodies).toEqual(bodies);
});

test('a client that rejects every invite is invited again, ever more slowly', async () => {
  await runWith();
  const user = await notified('stubborn');
  const roomId = await onlyRoomOf(user);
  for (let rejection = 0; rejection < 3; rejection++) {
    expect(await onlyRoomOf(user)).toBe(roomId);
    expect((await user.leave(roomId)).status).toBe(200);
  }
  const pause = `SELECT extract(epoch FROM run_at - invited_at)::float AS seconds FROM rooms JOIN jobs USING (user_id)
                 WHERE queue = 'invite_back' AND user_id = $1 AND membership = 'leave' AND reinvites = 2`;
  await waitFor(
    async () => (await queryPostgres(herald.config.database, pause, [user.id]))[0]?.seconds === 8,
  );
  expect(await user.invites()).toEqual([]);

  await send([user], 'second');
  expect(await readInbox(user, 2)).toMatchObject({ roomId, bodies: ['first', 'second'] });
});

test('an invite rejected while Herald was down comes back when it starts', async () => {
  await runWith();
  const user = await notified('quick');
  const roomId = await onlyRoomOf(user);
  await herald.stop();
  await user.leave(roomId);
  await herald.start();
  expect(await onlyRoomOf(user)).toBe(roomId);
});

test.each(['10', '11', '12'])(
  'auto_join puts the user in a read-only room of version %s',
  async (room_version) => {
    await runWith({ room_version, auto_join: true });
    const user = await notified(`version${room_version}`);
    await waitFor(async () => (await user.joinedRooms()).length === 1);
    const { roomId, bodies } = await readInbox(user);
    const room = `/rooms/${encodeURIComponent(roomId)}`;
    expect(bodies).toEqual(['first']);
    expect((await user.request('GET', `${room}/state/m.room.create/`)).body.room_version).toBe(room_version);
    expect((await user.request('PUT', `${room}/send/m.reaction/1`, {})).status).toBe(403);
    expect((await user.request('POST', `${room}/invite`, { user_id: synapse.admin.id })).status).toBe(403);
  },
);

test('without the tag registration the notice arrives untagged', async () => {
  await runWith({ tags: false });
  const user = await notified('untagged');
  expect(await user.tags((await readInbox(user)).roomId)).toEqual({});
});

test('stopping part-way through a send, and starting again, gives everyone one room and one notice', async () => {
  const users = await Promise.all(
    Array.from({ length: 8 }, (_, index) => synapse.createUser(`drain${index}`)),
  );
  await send(users, 'once');
  await onlyRoomOf(users[0]);
  expect(await herald.stop()).toBe(0);
  expect(
    await queryPostgres(herald.config.database, `SELECT FROM deliveries WHERE state = 'sending'`),
  ).toEqual([]);
  await herald.start();
  await settled(herald);
  for (const user of users) expect((await readInbox(user)).bodies).toEqual(['once']);
});

test('with the homeserver down Herald listens, says so, and sends once it is back, waiting out rate limits', async () => {
  const users = await Promise.all(['one', 'two', 'three'].map((name) => synapse.createUser(name)));
  await settled(herald);
  await herald.stop();
  await synapse.stop();
  const registration = readFileSync(herald.registrationPath, 'utf8');
  undo = async () => {
    await Promise.all([herald.stop(), synapse.stop()]);
    herald.writeFile('registration.yaml', registration);
    herald.configure({ delivery: { max_attempts: null } });
    await synapse.start();
    await herald.start();
  };
  herald.writeFile('registration.yaml', registration.replace('rate_limited: false', 'rate_limited: true'));
  // One failure would be the end of a delivery, so neither the outage nor a 429 may count as one.
  herald.configure({ delivery: { max_attempts: 1 } });
  await herald.start({ healthy: false });

  await waitFor(() => herald.logs().includes('Waiting for the homeserver'));
  expect((await fetch(`${herald.internalUrl}/health`)).status).toBe(503);
  expect((await herald.cli('status')).stdout).toMatch(/Homeserver +waiting: the homeserver did not answer/);
  await send(users, 'at last');

  // Synapse never limits an appservice sender's messages, but it does limit its invites.
  await synapse.start({ rc_invites: { per_issuer: { per_second: 0.5, burst_count: 1 } } });
  await settled(herald);
  for (const user of users) expect((await readInbox(user)).bodies).toEqual(['at last']);
  const metrics = await (await fetch(`${herald.internalUrl}/metrics`)).text();
  expect(metrics.split('\n')).toContainEqual(
    expect.stringMatching(/outcomes_total\{state="waiting"\} [1-9]/),
  );
});
