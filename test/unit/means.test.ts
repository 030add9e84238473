import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, jest, test } from '@jest/globals';
import { checkActing } from '../../src/doctor/acting.ts';
import { Means } from '../../src/matrix/on-behalf.ts';
import { TagRegistration } from '../../src/matrix/tag-registration.ts';
import { ThroughModule } from '../../src/matrix/through-module.ts';
import { startProxy } from '../harness/proxy.ts';

// The choice between the module and the tag registration, against a server that replies as each test says.

const ALL = ['tag', 'join', 'join_suspended', 'accepted_terms'];
const offering = (abilities, lacks = []) => ({ status: 200, body: { abilities, lacks } });
const NO_ROUTE = { status: 404, body: { errcode: 'M_UNRECOGNIZED', error: 'Unrecognized request' } };
const WRONG_TOKEN = { status: 401, body: { errcode: 'M_UNKNOWN_TOKEN', error: 'It differs' } };
const BOTH = { tag: true, join: true };
let server, offer, now;

beforeAll(async () => (server = await startProxy('')));
afterAll(() => server.stop());
beforeEach(() => {
  server.reset();
  server.add(({ path }) => path.endsWith('/abilities') && offer);
  [offer, now] = [offering(ALL), 0];
  jest.spyOn(performance, 'now').mockImplementation(() => now);
});
afterEach(() => void jest.restoreAllMocks());

function configWith({ tags = false, auto_join = false } = {}) {
  const registration = { sender_localpart: 'notices', as_token: 'main' };
  const tag_registration = tags ? { as_token: 'tags', path: '/etc/registration-tags.yaml' } : undefined;
  return {
    server_name: 'example.org',
    homeserver: { url: server.url, request_timeout: 5000, registration, tag_registration },
    server_notices: { auto_join },
    synapse_module: { token: 'module' },
  };
}

test.each([
  ['can do it all', offering(ALL), ThroughModule, ThroughModule],
  ['cannot tag on this Synapse', offering(['join']), TagRegistration, ThroughModule],
  ['is older, or not loaded', NO_ROUTE, TagRegistration, undefined],
  ['has another token', WRONG_TOKEN, TagRegistration, undefined],
  ["is behind a proxy's page", { status: 200, body: '<html>' }, TagRegistration, undefined],
  ['is behind something that replies {}', { status: 200, body: {} }, TagRegistration, undefined],
])('the means are chosen when the module %s', async (_name, reply, withTags, withoutTags) => {
  offer = reply;
  const choose = async (tags) => (await Means.from(configWith({ tags })).ableTo('tag', 'join'))?.constructor;
  expect([await choose(true), await choose(false)]).toEqual([withTags, withoutTags]);
});

test('many users cost one question, and then one request each to tag and join', async () => {
  server.add(() => ({ status: 200, body: { tagged: true, joined: true } }));
  const means = Means.from(configWith());
  const act = async (user) => (await means.ableTo('tag', 'join')).tagAndJoin(user, '!room', BOTH);
  await Promise.all(['@ann:a', '@bob:a'].map(act));
  expect(await act('@cy:a')).toEqual({ tagged: true, joined: true });
  const routes = server.requests.map(({ path }) => path.split('/').at(-1));
  expect(routes).toEqual(['abilities', 'tag_and_join', 'tag_and_join', 'tag_and_join']);
});

test('a module that goes away is given up at once, and found again when it is back', async () => {
  server.add(() => NO_ROUTE);
  const means = Means.from(configWith({ tags: true }));
  await expect((await means.ableTo('tag')).tagAndJoin('@ann:a', '!room', BOTH)).rejects.toThrow('404');
  expect(await means.ableTo('tag')).toBeInstanceOf(TagRegistration);
  now += 10_000;
  expect(await means.ableTo('tag')).toBeInstanceOf(ThroughModule);
});

test("the module's refusal of one user is no reason to give it up", async () => {
  server.add(() => ({ status: 403, body: { errcode: 'M_FORBIDDEN', error: 'No account' } }));
  const means = Means.from(configWith({ tags: true }));
  const done = await (await means.ableTo('tag')).tagAndJoin('@ann:a', '!room', BOTH);
  expect(done).toEqual({ tagged: false, joined: false, refusal: expect.stringContaining('No account') });
  expect(await means.ableTo('tag')).toBeInstanceOf(ThroughModule);
});

describe('doctor', () => {
  const text = expect.stringContaining;

  test.each([
    ['an older module', NO_ROUTE, {}, { level: 'warning', fix: text('/_synapse/client/herald/v1/') }],
    ['a token that differs', WRONG_TOKEN, {}, { level: 'warning', fix: text('synapse_module.token') }],
    ['that auto_join cannot work', NO_ROUTE, { auto_join: true }, { level: 'failure' }],
    ['the fallback', NO_ROUTE, { tags: true }, { message: text('uses the tag registration') }],
    [
      'what this Synapse lacks, and keeps the tag registration',
      offering(['join', 'accepted_terms'], ['tag notice rooms']),
      { tags: true },
      { level: 'warning', message: text('cannot tag notice rooms') },
    ],
    ['that all is well', offering(ALL), {}, { level: 'ok', message: text('suspended users') }],
  ])('reports %s', async (_name, reply, settings, finding) => {
    offer = reply;
    expect(await checkActing(configWith(settings), undefined)).toMatchObject([finding]);
  });

  test('says how to remove the tag registration, until neither side has it', async () => {
    const listing = (...names) => ({ files: [], origins: {}, app_service_config_files: names });
    const fix = async (tags, file) => (await checkActing(configWith({ tags }), file))[1]?.fix;
    expect(await fix(true, undefined)).toMatch(
      /^Remove homeserver.tag_registration.*Remove registration-tags/,
    );
    expect(await fix(false, listing('/copy/registration-tags.yaml'))).toMatch(
      /^Remove \/copy\/registration-tags/,
    );
    expect(await fix(false, listing('/copy/registration.yaml'))).toBeUndefined();
  });
});
