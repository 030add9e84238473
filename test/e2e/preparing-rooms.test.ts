import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { readInbox, roomsOf, settled, startStack, waitFor } from '../harness/index.ts';
import { startProxy } from '../harness/proxy.ts';

let stack, herald, synapse, proxy;

beforeAll(async () => {
  stack = await startStack({ startHerald: false, herald: { user_consent: null } });
  ({ herald, synapse } = stack);
  proxy = await startProxy(synapse.url);
  herald.configure({ homeserver: { url: proxy.url } });
  await herald.start();
});
afterAll(async () => {
  await stack?.stop();
  await proxy?.stop();
});

const roomsOnServer = async () =>
  (await synapse.admin.request('GET', '/_synapse/admin/v1/rooms')).body.total_rooms;
const spares = async () => (await herald.api('GET', '/rooms/preparation')).body.spare;
const inAnHour = () => new Date(Date.now() + 3_600_000).toISOString();

async function register(...names) {
  const users = await Promise.all(names.map((name) => synapse.createUser(name)));
  await settled(herald);
  return users;
}

test('preparing makes one room for each person, invites nobody, and loses none to a lost reply', async () => {
  await synapse.createUser('robot', { userType: 'bot' });
  const [alice] = await register('alice', 'bob');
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

test('rooms are made ahead of a scheduled notice, for its audience alone', async () => {
  const [staff] = await register('staff-1', 'staff-2', 'other');
  await herald.api('POST', '/notices', { match: 'staff-*', body: 'Later', at: inAnHour() });
  await waitFor(async () => (await spares()) === 2);
  await settled(herald);
  expect([await roomsOnServer(), await roomsOf(staff)]).toEqual([5, []]);
});

test('rooms are made ahead of a scheduled policy', async () => {
  const documents = [{ language: 'en', format: 'markdown', source: '# Terms\n\nBe kind.' }];
  await herald.api('POST', '/policies/terms/versions', { version: '1', documents, at: inAnHour() });
  await waitFor(async () => (await spares()) === 3);
  expect(await roomsOnServer()).toBe(6);
});
