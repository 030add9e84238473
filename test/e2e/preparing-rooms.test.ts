import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { readInbox, roomsOf, settled } from '../harness/index.ts';
import { startRoomStory } from '../harness/room-story.ts';

let story, herald, synapse, proxy;

beforeAll(async () => {
  story = await startRoomStory({});
  ({ herald, synapse, proxy } = story);
});
afterAll(() => story?.stop());

const roomsOnServer = async () =>
  (await synapse.admin.request('GET', '/_synapse/admin/v1/rooms')).body.total_rooms;
const spares = async () => (await herald.api('GET', '/rooms/preparation')).body.spare;

test('preparing makes one room for each person, invites nobody, and loses none to a lost reply', async () => {
  await synapse.createUser('robot', { userType: 'bot' });
  const [alice] = await Promise.all(['alice', 'bob'].map((name) => synapse.createUser(name)));
  await settled(herald);
  proxy.add(({ path }) => path.endsWith('/createRoom') && 'drop reply', { times: 1 });
  expect((await herald.cli('rooms', 'prepare', '--wait')).stdout).toBe(
    '3 spare rooms ready; no more are being made.\n',
  );
  expect(await herald.json('rooms', 'prepare')).toEqual({ running: false, spare: 3, to_make: 0 });
  expect([await roomsOnServer(), await roomsOf(alice)]).toEqual([3, []]);

  await herald.api('POST', '/notices', { all: true, body: 'Hello' });
  const { roomId, bodies } = await readInbox(alice);
  await settled(herald);
  expect([bodies, await roomsOnServer(), await spares()]).toEqual([['Hello'], 3, 0]);

  const { body } = await synapse.admin.request(
    'GET',
    `/_synapse/admin/v1/rooms/${roomId}/messages?dir=f&limit=50`,
  );
  expect(body.chunk.map(({ type }) => type.replace('m.room.', '')).sort()).toEqual(
    'create history_visibility join_rules member member member message name power_levels topic'.split(' '),
  );
});
