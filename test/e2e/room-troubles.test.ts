import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import {
  onlyRoomOf,
  queryPostgres,
  readInbox,
  roomsOf,
  settled,
  successOf,
  waitFor,
} from '../harness/index.ts';
import {
  lookOf,
  ownEventsIn,
  purge,
  roomWithNotice,
  sendNotice,
  startRoomStory,
  stateOf,
} from '../harness/room-story.ts';

const FIRST = {
  system_mxid_display_name: 'Office',
  system_mxid_avatar_url: 'mxc://test.local/face',
  room_name: 'Official',
  room_topic: 'From your server',
  room_avatar_url: 'mxc://test.local/crest',
};

let story, herald, synapse, proxy, notices;

beforeAll(async () => {
  story = await startRoomStory({
    reserved: false,
    herald: { server_notices: FIRST },
    synapse: { encryption_enabled_by_default_for_room_type: 'invite' },
  });
  ({ herald, synapse, proxy, notices } = story);
});
beforeEach(() => proxy.reset());
afterAll(() => story?.stop());

const send = (...args) => sendNotice(herald, ...args);
const admin = (method, path, body) =>
  successOf(synapse.admin.request(method, `/_synapse/admin${path}`, body));
const block = (roomId) => admin('PUT', `/v1/rooms/${encodeURIComponent(roomId)}/block`, { block: true });
const look = async (roomId) => lookOf(await stateOf(notices, roomId), notices.id);
const query = (text, values) => queryPostgres(herald.config.database, text, values);
const writes = () =>
  proxy.requests.filter(({ method, path }) => method === 'PUT' && path.includes('/state/'));
const creations = () => proxy.requests.filter(({ path }) => path.endsWith('/createRoom'));
const expire = (ids) => query(`UPDATE notices SET until = now() - interval '1 s' WHERE id = ANY ($1)`, [ids]);
const inAnHour = () => new Date(Date.now() + 3_600_000).toISOString();
const failure = { status: 500, body: { errcode: 'M_UNKNOWN', error: 'Internal server error' } };

async function newRoomOf(user, old) {
  await waitFor(async () => (await roomsOf(user)).some((roomId) => roomId !== old));
  return readInbox(user);
}

test('a change of look reaches old, spare and new rooms, across a restart and past a bad room', async () => {
  const SECOND = { system_mxid_display_name: 'Front Desk', room_name: 'News' };
  // Other tests' rooms would only be more to wait for.
  await settled(herald);
  await query('UPDATE rooms SET retired = true');
  proxy.reset();

  // That Synapse encrypts private rooms by default leaves notice rooms unencrypted.
  const rooms = await Promise.all(
    ['ann', 'bob', 'cat', 'dan'].map(async (name) => (await readInbox(await story.notified(name))).roomId),
  );
  expect(await look(rooms[0])).toEqual(FIRST);
  expect(writes()).toEqual([]);

  // Rooms get only the events that differ.
  await herald.stop();
  const request = JSON.parse(creations()[0].body);
  const { room_id: spare } = await successOf(notices.request('POST', '/createRoom', request));
  await query('INSERT INTO rooms (room_id) VALUES ($1)', [spare]);
  rooms.push(spare);
  const [bad, ...good] = rooms;
  proxy.add(({ path }) => path.includes(bad) && failure);
  await story.restartWith({ server_notices: { room_name: 'News' } });
  await waitFor(() => writes().length > 0);
  await story.restartWith({});
  for (const roomId of good) await waitFor(async () => (await look(roomId)).room_name === 'News');
  expect(
    writes()
      .map(({ path }) => path)
      .sort(),
  ).toEqual(good.map((roomId) => `/_matrix/client/v3/rooms/${roomId}/state/m.room.name/`).sort());
  expect(await look(bad)).toEqual(FIRST);

  // What is removed from the config goes from the rooms, with no change to the global profile.
  await herald.stop();
  proxy.reset();
  await query(`DELETE FROM jobs WHERE queue = 'restyle'`);
  const removed = { system_mxid_avatar_url: null, room_avatar_url: null, room_topic: '' };
  await story.restartWith({ server_notices: { ...SECOND, ...removed } });
  for (const roomId of rooms) await waitFor(async () => expect(await look(roomId)).toEqual(SECOND));
  expect((await notices.request('GET', `/profile/${notices.id}`)).body.displayname).toBe('Office');

  // With a display name and no avatar, new rooms work, and no null has been sent.
  for (const name of ['takes-spare', 'plain']) {
    const { roomId, bodies } = await readInbox(await story.notified(name));
    expect([await look(roomId), bodies]).toEqual([SECOND, ['first']]);
  }
  expect(creations()).toHaveLength(1);
  expect(proxy.requests.filter(({ body }) => body.includes('null'))).toEqual([]);
});

test('someone who left is invited to the same room, and the notice is there', async () => {
  const user = await story.notified('leaver');
  const { roomId } = await readInbox(user);
  await user.leave(roomId);
  await send([user], 'second');
  expect(await readInbox(user, 2)).toMatchObject({ roomId, bodies: ['first', 'second'] });
});

test('after a purge the next notice arrives in a new room', async () => {
  const user = await story.notified('purged');
  const { roomId } = await readInbox(user);
  await purge(synapse, roomId);
  await send([user], 'second');
  expect((await newRoomOf(user, roomId)).bodies).toEqual(['second']);
});

test('someone who is only invited to a blocked room gets the notice in a new one', async () => {
  const user = await story.notified('outside');
  const roomId = await onlyRoomOf(user);
  await settled(herald);
  await block(roomId);
  await expect(user.join(roomId)).rejects.toThrow('blocked');
  await send([user], 'second');
  expect((await newRoomOf(user, roomId)).bodies).toEqual(['second']);
});

test('a member of a blocked room reads on there, at one request a notice, and gets a new room on leaving', async () => {
  const user = await story.notified('inside');
  const { roomId } = await readInbox(user);
  await settled(herald);
  await block(roomId);
  proxy.reset();
  await send([user], 'second');
  await waitFor(async () => (await user.messages(roomId)).length === 2);
  expect(proxy.requests.filter(({ path }) => path.includes(roomId))).toHaveLength(1);

  await user.leave(roomId);
  await waitFor(
    async () =>
      (await query(`SELECT FROM rooms WHERE room_id = $1 AND membership = 'leave'`, [roomId])).length > 0,
  );
  await send([user], 'third');
  expect((await newRoomOf(user, roomId)).bodies).toEqual(['third']);
});

describe("a room that is not one user's notice room", () => {
  const makeRoom = async (settings) =>
    (await successOf(notices.request('POST', '/createRoom', settings))).room_id;
  const invite = (roomId, user) =>
    successOf(notices.request('POST', `/rooms/${roomId}/invite`, { user_id: user.id }));
  const doubted = (roomId) =>
    waitFor(
      async () => (await query('SELECT FROM rooms WHERE room_id = $1 AND NOT vetted', [roomId])).length > 0,
    );

  test('gets no notice, edit or redaction once a second person is in it', async () => {
    const [user, second] = [await synapse.createUser('watched'), await synapse.createUser('watcher')];
    const id = await send([user], 'first');
    const { roomId } = await readInbox(user);
    await invite(roomId, second);
    await doubted(roomId);
    const before = await ownEventsIn(notices, roomId);
    await successOf(herald.api('POST', `/notices/${id}/retract`));
    await send([user], 'second');
    expect(await roomWithNotice(notices, user, 'second')).not.toBe(roomId);
    expect(await ownEventsIn(notices, roomId)).toEqual(before);
  });

  test('is used again if the second person leaves before the next notice', async () => {
    const [user, second] = [await story.notified('visited'), await synapse.createUser('visitor')];
    const { roomId } = await readInbox(user);
    await settled(herald);
    await invite(roomId, second);
    await doubted(roomId);
    await second.leave(roomId);
    await send([user], 'second');
    expect(await readInbox(user, 2)).toMatchObject({ roomId });
  });

  test('is let go if an earlier release recorded it, and the real room that it displaced comes back', async () => {
    const user = await story.notified('lobbyist');
    const { roomId } = await readInbox(user);
    await settled(herald);
    await herald.stop();
    const lobby = await makeRoom({ name: 'Lobby', invite: [user.id] });
    await user.join(lobby);
    await query('UPDATE rooms SET retired = true WHERE room_id = $1', [roomId]);
    await query(
      `INSERT INTO rooms (room_id, user_id, membership, invited_at) VALUES ($1, $2, 'join', now())`,
      [lobby, user.id],
    );
    await query(`UPDATE settings SET value = 'true' WHERE name = 'rooms.surveyed'`);
    const before = await ownEventsIn(notices, lobby);
    await herald.start();
    await send([user], 'second');
    expect(await roomWithNotice(notices, user, 'second')).toBe(roomId);
    expect([await ownEventsIn(notices, lobby), await user.tags(lobby)]).toEqual([before, {}]);
  });
});

test('a deactivated account gets nothing, and gets notices again once reactivated', async () => {
  const user = await story.notified('returner');
  const { roomId } = await readInbox(user);
  await admin('PUT', `/v2/users/${user.id}`, { deactivated: true });
  await herald.api('POST', '/notices', { match: 'returner', body: 'while away' });
  await settled(herald);
  const member = (await stateOf(notices, roomId)).find(({ state_key }) => state_key === user.id);
  expect(member.content.membership).toBe('leave');

  // A new Synapse replies 500 to this until it has built its index of profiles, which it does in the background.
  await waitFor(() => admin('PUT', `/v2/users/${user.id}`, { deactivated: false, password: user.password }));
  user.token = (await admin('POST', `/v1/users/${user.id}/login`, {})).access_token;
  await settled(herald);
  await send([user], 'welcome back');
  expect(await readInbox(user, 2)).toMatchObject({ roomId, bodies: ['first', 'welcome back'] });
});

test('a rate-limited send waits as long as it is told, and loses nothing', async () => {
  const users = await Promise.all([1, 2, 3].map((index) => synapse.createUser(`limited${index}`)));
  const isSend = ({ path }) => path.includes('/send/');
  const limited = {
    status: 429,
    body: { errcode: 'M_LIMIT_EXCEEDED', error: 'Slow down', retry_after_ms: 1500 },
  };
  proxy.add((request) => isSend(request) && limited, { times: 3 });
  await send(users, 'patience');
  for (const user of users) expect((await readInbox(user)).bodies).toEqual(['patience']);

  const sends = proxy.requests.filter(isSend);
  expect(sends).toHaveLength(6);
  for (const refused of sends.slice(0, 3)) {
    const next = sends.find(({ path, at }) => path === refused.path && at > refused.at);
    expect(next.at - refused.at).toBeGreaterThanOrEqual(1490);
  }
});

test('an edit reaches a copy whose reply was lost just before the notice was paused', async () => {
  const user = await synapse.createUser('unsure');
  await settled(herald);
  proxy.add(({ path }) => path.endsWith('/messages') && { status: 500 });
  proxy.add(({ body }) => body.includes('Tpyo') && 'drop reply', { times: 1 });
  const { id } = await successOf(herald.api('POST', '/notices', { users: [user.id], body: 'Tpyo' }));
  const { roomId } = await readInbox(user);
  await waitFor(async () => (await herald.api('POST', `/notices/${id}/pause`)).body.counts.held === 1);
  proxy.reset();

  await successOf(herald.api('POST', `/notices/${id}/edit`, { body: 'Typo' }));
  await readInbox(user, 2);
  await successOf(herald.api('POST', `/notices/${id}/resume`));
  await settled(herald);
  const [first, edit, ...more] = await user.messages(roomId);
  expect([edit.content['m.relates_to'].event_id, edit.content['m.new_content'].body, more]).toEqual([
    first.event_id,
    'Typo',
    [],
  ]);
});

test('first contact that fails at each step in turn leaves no empty rooms', async () => {
  const before = await notices.joinedRooms();
  proxy.add(({ path }) => path.endsWith('/createRoom') && 'drop reply');
  proxy.add(({ path, body }) => path.endsWith('/invite') && body.includes('unlucky') && failure, {
    times: 1,
  });
  proxy.add(({ path }) => path.includes('/send/') && 'drop reply', { times: 1 });
  const user = await story.notified('unlucky');
  await settled(herald);
  const { roomId, bodies } = await readInbox(user);
  expect(bodies).toEqual(['first']);
  expect((await notices.joinedRooms()).filter((each) => !before.includes(each))).toEqual([roomId]);
});

test('notices that expired before they could be sent never are', async () => {
  const user = await synapse.createUser('away');
  const limited = { status: 429, body: { errcode: 'M_LIMIT_EXCEEDED', retry_after_ms: 200 } };
  proxy.add(({ body }) => body.includes('maintenance') && limited);
  const ids = [];
  for (let week = 1; week <= 5; week++)
    ids.push(await send([user], `maintenance ${week}`, { until: inAnHour() }));
  await send([user], 'lasting');
  await waitFor(() => proxy.requests.some(({ body }) => body.includes('maintenance')));
  await expire(ids);
  await waitFor(() => proxy.requests.some(({ body }) => body.includes('lasting')));
  proxy.reset();
  await settled(herald);
  expect((await readInbox(user)).bodies).toEqual(['lasting']);
});

test('a new account gets a broadcast only if it is still standing', async () => {
  await synapse.createUser('newcomer-before');
  await settled(herald);
  const broadcast = (body, more) =>
    successOf(herald.api('POST', '/notices', { match: 'newcomer*', body, ...more }));
  await broadcast('once');
  const over = await broadcast('over', { until: inAnHour() });
  await broadcast('standing', { until: inAnHour() });
  await expire([over.id]);
  await settled(herald);
  const user = await synapse.createUser('newcomer');
  await settled(herald);
  expect((await readInbox(user)).bodies).toEqual(['standing']);
});
