import { afterAll, beforeAll, beforeEach, expect, test } from '@jest/globals';
import { onlyRoomOf, readInbox, roomsOf, settled, successOf, waitFor } from '../harness/index.ts';
import {
  lookOf,
  ownEventsIn,
  purge,
  roomWithNotice,
  sendNotice,
  startRoomStory,
  stateOf,
} from '../harness/room-story.ts';

const LOOK = { system_mxid_display_name: 'Office', room_name: 'Official', room_topic: 'From your server' };
const ENCRYPTED = { ...LOOK, encryption: 'm.megolm.v1.aes-sha2' };
const SEND = '/_synapse/admin/v1/send_server_notice';

let story, herald, synapse, proxy, notices, early;

beforeAll(async () => {
  story = await startRoomStory({
    herald: { server_notices: LOOK },
    synapse: { encryption_enabled_by_default_for_room_type: 'all' },
  });
  ({ herald, synapse, proxy, notices } = story);
  early = await firstContact('early');
  early.finding = await finding('encryption');
  early.joinedRooms = await notices.joinedRooms();
  await story.restartWith({ homeserver: { admin_token: synapse.admin.token } });
});
beforeEach(() => proxy.reset());
afterAll(() => story?.stop());

const look = async (roomId) => lookOf(await stateOf(notices, roomId), notices.id);
const finding = async (name, ...flags) =>
  (await herald.json('doctor', ...flags)).findings.find(({ check }) => check === name);

/** Gives a new account its first notice, and checks that this took one room. Returns how its invite looked. */
async function firstContact(localpart) {
  const before = await notices.joinedRooms();
  const user = await story.notified(localpart);
  await settled(herald);
  const [invite] = await user.invites();
  const { roomId, bodies } = await readInbox(user);
  expect(bodies).toEqual(['first']);
  expect(await user.tags(roomId)).toEqual({ 'm.server_notice': {} });
  expect((await notices.joinedRooms()).filter((each) => !before.includes(each))).toEqual([roomId]);
  expect(lookOf(invite.state, notices.id)).toEqual(await look(roomId));
  return { user, roomId, look: await look(roomId) };
}

test('with no admin token the notice arrives in an encrypted room, and doctor says so and makes no room', () => {
  expect(early.look).toEqual(ENCRYPTED);
  expect(early.finding).toMatchObject({
    level: 'warning',
    message: expect.stringContaining('Not encrypted'),
    fix: expect.stringContaining('homeserver.admin_token'),
  });
  expect(early.joinedRooms).toEqual([early.roomId]);
});

test("when Synapse's own notice resets a room, Herald changes it back, and doctor names the keys", async () => {
  const content = { msgtype: 'm.text', body: 'From Synapse' };
  await successOf(synapse.admin.request('POST', SEND, { user_id: early.user.id, content }));
  await waitFor(() => proxy.requests.some(({ path }) => path.includes('/state/m.room.name')));
  await waitFor(async () => expect(await look(early.roomId)).toEqual(ENCRYPTED));
  expect((await finding('synapse style', '--synapse-config', synapse.configPath)).message).toContain(
    'system_mxid_display_name, room_name, room_topic.',
  );
});

test("with an admin token Synapse makes the room, unencrypted, and the invite has Herald's look", async () => {
  expect((await firstContact('plain')).look).toEqual(LOOK);
  expect((await finding('encryption')).level).toBe('ok');
});

test('lost replies from Synapse still leave one room', async () => {
  proxy.add(({ path, body }) => path === SEND && body.includes('unlucky') && 'drop reply');
  expect((await firstContact('unlucky')).look).toEqual(LOOK);
});

test('a Synapse that cannot say which room it made is followed by its invite', async () => {
  const unknown = { status: 404, body: { errcode: 'M_UNRECOGNIZED', error: 'Unrecognized request' } };
  proxy.add(({ path }) => path.includes('/fetch_event/') && unknown);
  expect((await firstContact('older')).look).toEqual(LOOK);
});

test('a purged room that Synapse still remembers is replaced all the same', async () => {
  const { user, roomId } = await firstContact('purged');
  await purge(synapse, roomId);
  await sendNotice(herald, [user], 'second');
  await waitFor(async () => (await roomsOf(user)).some((each) => each !== roomId));
  expect((await readInbox(user)).bodies).toEqual(['second']);
});

test('an invite to a blocked room, which the user cannot reject, is withdrawn and replaced', async () => {
  const user = await story.notified('outside');
  const roomId = await onlyRoomOf(user);
  await settled(herald);
  await successOf(synapse.admin.request('PUT', `/_synapse/admin/v1/rooms/${roomId}/block`, { block: true }));
  await sendNotice(herald, [user], 'second');
  await waitFor(async () => (await roomsOf(user)).some((each) => each !== roomId));
  await settled(herald);
  expect((await readInbox(user)).bodies.at(-1)).toBe('second');
});

test.each([
  ['is invited to', false],
  ['has joined', true],
])(
  "Synapse is not asked for a room while the user %s another of the notices user's",
  async (_name, joins) => {
    const user = await synapse.createUser(`staff-${joins}`);
    const { room_id } = await successOf(
      notices.request('POST', '/createRoom', { name: 'Staff', invite: [user.id] }),
    );
    try {
      if (joins) await user.join(room_id);
      const before = await ownEventsIn(notices, room_id);
      await sendNotice(herald, [user], 'first');
      expect(await look(await roomWithNotice(notices, user, 'first'))).toEqual(ENCRYPTED);
      // A new account may be about to be joined to that room.
      const newcomer = await story.notified(`newcomer-${joins}`);
      expect(await look(await roomWithNotice(notices, newcomer, 'first'))).toEqual(ENCRYPTED);
      expect(await ownEventsIn(notices, room_id)).toEqual(before);
    } finally {
      await notices.leave(room_id);
    }
  },
);

test('a proxy that routes the path back to Herald causes no loop, and doctor gives the fix', async () => {
  proxy.add(({ path }) => path === SEND && { to: herald.internalUrl });
  expect((await firstContact('looped')).look).toEqual(ENCRYPTED);
  expect(proxy.requests.filter(({ path }) => path === SEND)).toMatchObject([{ body: '{}' }]);
  expect((await finding('encryption')).fix).toContain('point homeserver.url at Synapse itself');
});
