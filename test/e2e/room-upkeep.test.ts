// A Synapse that expires messages, limits its users and sends notices of its own, and has no lobby to mistake for a room.
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { loadConfig } from '../../src/config/load.ts';
import { checkSecondRooms } from '../../src/doctor/rooms.ts';
import {
  linkIn,
  onlyRoomOf,
  queryPostgres,
  readInbox,
  roomsOf,
  startStack,
  successOf,
} from '../harness/index.ts';
import { TestUser, waitFor } from '../harness/index.ts';
import { purge, sendNotice } from '../harness/room-story.ts';
import { moduleSettings } from '../harness/synapse-module.ts';

const TOKEN = 'module-0123456789abcdef0123456789abcdef';

let stack, herald, synapse, notices, running;

beforeAll(async () => {
  stack = await startStack({
    startHerald: false,
    herald: { user_consent: { exempt_users: ['admin', 'exempt-*'] } },
    synapse: (service) => ({
      ...moduleSettings(service, TOKEN),
      retention: { enabled: true },
      limit_usage_by_mau: true,
      max_mau_value: 50,
    }),
  });
  ({ herald, synapse } = stack);
  notices = new TestUser(synapse.url, stack.noticesUserId, herald.asToken);
});
afterAll(() => stack?.stop());

/** Restarts Herald, unless it is running with these settings. */
async function runWith({ module = false, made_by_synapse = false } = {}) {
  const settings = {
    homeserver: { admin_token: synapse.admin.token },
    synapse_module: module ? { token: TOKEN } : null,
    server_notices: { made_by_synapse },
  };
  if (running === JSON.stringify(settings)) return;
  await herald.stop();
  herald.configure(settings);
  await herald.start();
  running = JSON.stringify(settings);
}

const admin = (method, path, body) =>
  successOf(synapse.admin.request(method, `/_synapse/admin${path}`, body));
const query = (text, values) => queryPostgres(herald.config.database, text, values);
const sentTo = (user, count) =>
  waitFor(async () =>
    expect(
      await query(`SELECT FROM deliveries WHERE user_id = $1 AND state = 'sent'`, [user.id]),
    ).toHaveLength(count),
  );
const keepFor = (roomId, max_lifetime) =>
  successOf(notices.request('PUT', `/rooms/${roomId}/state/m.room.retention/`, { max_lifetime }));

async function asked(name) {
  const user = await synapse.createUser(name);
  await sentTo(user, 1);
  return { user, roomId: await onlyRoomOf(user) };
}

/** Has Synapse remember that the user has no notice room. Then Herald sends a notice, and then Synapse does. */
async function toldByBoth(name) {
  const user = await synapse.createUser(`exempt-${name}`);
  await user.sync();
  await sendNotice(herald, [user], 'from Herald');
  await sentTo(user, 1);
  const first = await onlyRoomOf(user);
  await admin('POST', '/v1/send_server_notice', {
    user_id: user.id,
    content: { msgtype: 'm.text', body: 'from Synapse' },
  });
  return { user, first };
}

test('someone who joins after the notice has expired gets the link again', async () => {
  await runWith();
  const { user, roomId } = await asked('late');
  await keepFor(roomId, 1);
  await waitFor(async () => expect(await notices.messages(roomId)).toEqual([]));
  await user.join(roomId);
  await sentTo(user, 2);
  await keepFor(roomId, 86_400_000);
  const { bodies } = await readInbox(user, 2);
  expect(bodies.map(linkIn)).toEqual([linkIn(bodies[0]), linkIn(bodies[0])]);
});

test('someone whose room was purged gets the link in a new one when they come back', async () => {
  await runWith();
  const { user, roomId } = await asked('purged');
  await purge(synapse, roomId);
  await query(`UPDATE asks SET link_checked_at = NULL WHERE user_id = $1`, [user.id]);
  // Synapse would take five seconds to store a real request.
  await queryPostgres(
    stack.synapseDatabaseUrl,
    `INSERT INTO user_ips (user_id, access_token, ip, user_agent, last_seen) VALUES ($1, '', '', '', $2)`,
    [user.id, Date.now()],
  );
  await queryPostgres(stack.synapseDatabaseUrl, 'UPDATE devices SET last_seen = NULL WHERE user_id = $1', [
    user.id,
  ]);
  await sentTo(user, 2);
  const inbox = await readInbox(user);
  expect([inbox.roomId === roomId, inbox.bodies]).toEqual([
    false,
    [expect.stringContaining('_matrix/consent')],
  ]);
});

test('dead rooms are listed and purged, and a user who is reactivated gets a new one', async () => {
  await runWith();
  const [gone, stays, shut] = await Promise.all(['gone', 'stays', 'shut'].map(asked));
  await admin('POST', `/v1/deactivate/${gone.user.id}`, {});
  await query('UPDATE rooms SET retired = true WHERE room_id = ANY ($1)', [[stays.roomId, shut.roomId]]);
  // With nobody left in it, Synapse shows no state for this room.
  await admin('DELETE', `/v1/rooms/${shut.roomId}`, { purge: false });
  await waitFor(async () => {
    const { items } = await successOf(herald.api('GET', '/rooms/dead'));
    const reasonFor = ({ roomId }) => items.find(({ room_id }) => room_id === roomId)?.reason;
    expect([gone, stays, shut].map(reasonFor)).toEqual(['deactivated', undefined, 'empty']);
  });

  expect(await herald.json('rooms', 'purge', '--yes')).toMatchObject({ kept: 0 });
  const statusOf = async ({ roomId }) =>
    (await synapse.admin.request('GET', `/_synapse/admin/v1/rooms/${roomId}`)).status;
  expect(await Promise.all([gone, stays, shut].map(statusOf))).toEqual([404, 200, 404]);

  // A new Synapse replies 500 to this until it has built its index of profiles.
  await waitFor(() =>
    admin('PUT', `/v2/users/${gone.user.id}`, { deactivated: false, password: gone.user.password }),
  );
  gone.user.token = (await admin('POST', `/v1/users/${gone.user.id}/login`, {})).access_token;
  await sentTo(gone.user, 2);
  expect((await readInbox(gone.user)).bodies).toEqual([expect.stringContaining('_matrix/consent')]);
});

test('when Synapse makes a second room, the user ends up with that one, which has both notices', async () => {
  await runWith();
  const { user, first } = await toldByBoth('moved');
  await waitFor(async () => !(await roomsOf(user)).includes(first));
  expect((await readInbox(user, 2)).bodies.sort()).toEqual(['from Herald', 'from Synapse']);
  expect(await checkSecondRooms(loadConfig(herald.configPath))).toMatchObject({ level: 'warning' });
});

test.each(['made_by_synapse', 'module'])(
  'with %s, Synapse makes no second room, and doctor says so',
  async (means) => {
    await runWith({ [means]: true });
    const { user, first } = await toldByBoth(means);
    expect(await readInbox(user, 2)).toMatchObject({
      roomId: first,
      bodies: ['from Herald', 'from Synapse'],
    });
    expect(await checkSecondRooms(loadConfig(herald.configPath))).toMatchObject({ level: 'ok' });
  },
);
