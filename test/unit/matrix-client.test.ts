import { afterAll, beforeAll, beforeEach, expect, test } from '@jest/globals';
import { pino } from 'pino';
import { Connection } from '../../src/matrix/connection.ts';
import { rateLimitWait } from '../../src/matrix/error.ts';
import { Homeserver } from '../../src/matrix/homeserver.ts';
import { TagRegistration } from '../../src/matrix/tag-registration.ts';
import { Outage } from '../../src/runtime/errors.ts';
import { startProxy } from '../harness/proxy.ts';

// What Herald adds to the SDK's calls, against a server that replies as each test says.

const NOTICES = '@notices:example.org';
let server, config, homeserver;

beforeAll(async () => (server = await startProxy('')));
afterAll(() => server.stop());
beforeEach(() => {
  server.reset();
  const registration = { id: 'herald', sender_localpart: 'notices', as_token: 'token' };
  const settings = { url: server.url, request_timeout: 5000, registration, tag_registration: registration };
  config = { server_name: 'example.org', homeserver: settings };
  homeserver = new Homeserver(config);
});

const reply = (body, status = 200) => server.add(() => ({ status, body }), { times: 1 });

test("a call of the SDK gives up after Herald's timeout, even one that sets its own", async () => {
  server.add(() => 'hang');
  config.homeserver.request_timeout = 20;
  const upload = new Homeserver(config).upload(Buffer.from('image'), 'image/png');
  await expect(upload).rejects.toThrow('the homeserver did not answer');
});

test.each([
  ["a proxy's page", '<html>', 'something other than Matrix JSON'],
  ['a reply without the id', {}, 'has no room_id'],
])('%s is an error, though its status is 200', async (_name, body, message) => {
  reply(body);
  await expect(homeserver.createRoom({})).rejects.toThrow(message);
});

test.each([
  ['its exact wait before its header', { errcode: 'M_LIMIT_EXCEEDED', retry_after_ms: 250 }, '1', 250],
  ["the header of a proxy's page", '<html>', '7', 7000],
  ['a second if it names no wait', { errcode: 'M_LIMIT_EXCEEDED', retry_after_ms: 'soon' }, 'later', 1000],
  ['an hour at most', '<html>', 'Fri, 01 Jan 2100 00:00:00 GMT', 3_600_000],
])('a rate limit gives %s', async (_name, body, header, wait) => {
  server.add(() => ({ status: 429, body, headers: { 'retry-after': header } }));
  expect(await homeserver.invite('!room', '@ann:a').catch(rateLimitWait)).toBe(wait);
});

test('a notice that is sent again has the same transaction id, and each try is one request', async () => {
  server.add(() => ({ status: 200, body: { event_id: '$event' } }));
  for (let tries = 0; tries < 2; tries++) await homeserver.send('!room', 'm.room.message', 'key', {});
  const path = '/_matrix/client/v3/rooms/!room/send/m.room.message/key';
  expect(server.requests).toMatchObject([{ path }, { path }]);
});

test('calls made at once for several users each act as their own user, in one request', async () => {
  server.add(() => ({ status: 200 }));
  const onBehalf = TagRegistration.from(config);
  await Promise.all(['@ann:a', '@bob:a'].map((userId) => onBehalf.setAcceptedTerms(userId, { userId })));
  expect(
    server.requests.map(({ path, body }) => [path.split('/')[5], JSON.parse(body).userId]).sort(),
  ).toEqual([
    ['@ann:a', '@ann:a'],
    ['@bob:a', '@bob:a'],
  ]);
});

test('forced encryption is seen as soon as the homeserver turns it on', async () => {
  reply({});
  expect(await homeserver.forcesEncryption()).toBe(false);
  reply({ unstable_features: { 'io.element.e2ee_forced.public': true } });
  expect(await homeserver.forcesEncryption()).toBe(true);
});

test('checking the connection throws an outage while the homeserver is down, which is logged once', async () => {
  const lines = [];
  const log = pino({ level: 'warn' }, { write: (line) => lines.push(JSON.parse(line).msg) });
  const connection = new Connection(homeserver, log, { prepare: async () => {}, resume() {} });
  server.add(() => ({ status: 502, body: 'Bad gateway' }), { times: 2 });
  await expect(connection.check()).rejects.toBeInstanceOf(Outage);
  await expect(connection.check()).rejects.toThrow('502');
  expect(lines).toEqual([expect.stringContaining('Waiting for the homeserver')]);

  server.add(() => ({ status: 200, body: { user_id: NOTICES } }));
  await connection.check();
  expect(connection.up).toBe(true);
});
