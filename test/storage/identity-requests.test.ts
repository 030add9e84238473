import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { databases } from '../harness/databases.ts';
import { askIdentity, outcomeOf } from '../harness/identity.ts';
import { identityWorld } from './identity-world.ts';

let world;
beforeAll(async () => (world = await identityWorld(await databases[0].open())));
beforeEach(() => void (world.webhook.answer = () => ({})));

const v2 = (path) => `${world.url}/_matrix/identity/v2${path}`;
const outcome = async (path, body) => outcomeOf(await (await world.user()).ask(path, body));

describe('without a token', () => {
  const ask = (path, body) => askIdentity(world.url, path, body);

  test('status, versions and keys answer', async () => {
    expect(await ask('')).toEqual({ status: 200, body: {} });
    expect((await ask('/_matrix/identity/versions')).body.versions).toContain('v1.1');
    const { public_key } = (await ask('/pubkey/ed25519%3A0')).body;
    expect(public_key).toMatch(/^[A-Za-z\d+/]{43}$/);
    const valid = async (route, key) =>
      (await ask(`/pubkey/${route}?public_key=${encodeURIComponent(key)}`)).body;
    expect([
      await valid('isvalid', public_key),
      await valid('isvalid', 'A'.repeat(43)),
      await valid('ephemeral/isvalid', public_key),
    ]).toEqual([{ valid: true }, { valid: false }, { valid: false }]);
    expect(outcomeOf(await ask('/pubkey/ed25519:1'))).toBe('404 M_NOT_FOUND');
  });

  test.each([
    ['/_matrix/identity/api/v1', undefined],
    ['/_matrix/identity/api/v1/lookup?medium=email&address=a@example.org', undefined],
    ['/_matrix/identity/api/v1/validate/email/requestToken', {}],
    ['/store-invite', {}],
    ['/sign-ed25519', {}],
  ])('%s is not served', async (path, body) =>
    expect(outcomeOf(await ask(path, body))).toBe('404 M_UNRECOGNIZED'),
  );
});

describe('email', () => {
  const asking = (more) => ({ client_secret: 's', email: 'a@example.org', send_attempt: 1, ...more });

  test.each([
    'Alice <alice@example.org>',
    'mailto:alice@example.org',
    'alice@example.org,bob@example.org',
    'alice@example.org\r\nBcc: bob@example.org',
    'ali\u0000ce@example.org',
    'alice\u202e@example.org',
    'alice@example.org/x',
    'alice@[127.0.0.1]',
    'alice@example..org',
    'alice',
    `${'a'.repeat(250)}@example.org`,
  ])('%j is no address', async (email) => {
    expect(await outcome('/validate/email/requestToken', asking({ email }))).toBe('400 M_INVALID_EMAIL');
  });

  test.each([
    [{ client_secret: undefined }, 'M_MISSING_PARAMS', 'client_secret'],
    [{ send_attempt: undefined }, 'M_MISSING_PARAMS', 'send_attempt'],
    [{ client_secret: 'has space' }, 'M_INVALID_PARAM', 'client_secret'],
    [{ send_attempt: 1.5 }, 'M_INVALID_PARAM', 'send_attempt'],
    ...[
      'https://elsewhere.example/',
      'https://app.example.org.elsewhere.example/',
      'https://app.example.org@elsewhere.example/',
      'https://app.example.org:8443/',
      'http://app.example.org/',
      '//elsewhere.example/',
      'blob:https://app.example.org/x',
      'javascript:alert(1)',
    ].map((next_link) => [{ next_link }, 'M_INVALID_PARAM', 'next_link']),
  ])('%j is refused, and the field is named', async (fields, errcode, name) => {
    const before = world.smtp.received.length;
    expect(await (await world.user()).ask('/validate/email/requestToken', asking(fields))).toEqual({
      status: 400,
      body: { errcode, error: expect.stringContaining(`\`${name}\``) },
    });
    expect(world.smtp.received).toHaveLength(before);
  });

  test('the link validates when it is opened, not when it is probed, and leads to a listed next_link', async () => {
    const user = await world.user();
    const proof = await user.request('next@example.org', { next_link: 'https://app.example.org/done?a=b c' });
    const link = v2(`/validate/email/submitToken?${new URLSearchParams(proof)}`);
    const state = async () =>
      outcomeOf(await user.ask(`/3pid/getValidated3pid?${new URLSearchParams(proof)}`));
    await fetch(link, { method: 'HEAD', redirect: 'manual' });
    const cut = await fetch(link.slice(0, -3), { headers: { 'accept-language': 'fr' } });
    expect([cut.status, await cut.text()]).toEqual([
      400,
      expect.stringContaining('Ce lien ne fonctionne pas'),
    ]);
    expect(await state()).toBe('400 M_SESSION_NOT_VALIDATED');

    const { status, headers } = await fetch(`${link}&next_link=https://elsewhere.example/`, {
      redirect: 'manual',
    });
    expect([status, headers.get('location'), await state()]).toEqual([
      302,
      'https://app.example.org/done?a=b%20c',
      '200',
    ]);
  });

  test('a form is read where the specification allows one, and cancelling takes JSON alone', async () => {
    const { token, request } = await world.user();
    const proof = await request('form@example.org');
    const post = async (act, body = new URLSearchParams(proof)) =>
      (await fetch(v2(act), { method: 'POST', headers: { authorization: `Bearer ${token}` }, body })).json();
    expect(await post('/validate/email/cancelToken')).toMatchObject({ errcode: 'M_NOT_JSON' });
    expect(await post('/validate/email/submitToken')).toEqual({ success: true });
    expect(await post('/3pid/unbind', `{"a":${'['.repeat(5000)}${']'.repeat(5000)}}`)).toMatchObject({
      errcode: 'M_BAD_JSON',
    });
  });
});

describe('phone numbers', () => {
  const asking = (country, phone_number) => ({ client_secret: 's', country, phone_number, send_attempt: 1 });

  test.each([
    ['GB', '07700 900001', '447700900001'],
    ['US', '011 44 7700 900002', '447700900002'],
    [null, '+49 (0)30 2312 5000', '493023125000'],
  ])('%s %s is %s, and its code binds it', async (country, typed, msisdn) => {
    const user = await world.user();
    const { body } = await user.ask('/validate/msisdn/requestToken', asking(country, typed));
    const sent = world.webhook.received.at(-1);
    expect([body.msisdn, sent.headers.authorization]).toEqual([msisdn, 'Bearer for-the-webhook']);
    const code = expect.stringMatching(/^\d{6}$/);
    expect(sent.body).toEqual({ to: `+${msisdn}`, code, text: expect.stringContaining(sent.body.code) });
    const proof = { sid: body.sid, client_secret: 's', token: sent.body.code, mxid: user.id };
    expect((await user.ask('/validate/msisdn/submitToken', proof)).body).toEqual({ success: true });
    await user.ask('/3pid/bind', proof);
    expect(await world.lookUp(user, msisdn, 'msisdn')).toBe(user.id);
  });

  test.each([
    ['GB', '123', '400 M_INVALID_ADDRESS'],
    ['GB', 'call 07700 900001', '400 M_INVALID_ADDRESS'],
    ['XX', '07700 900001', '400 M_INVALID_ADDRESS'],
    ['US', '202 555 0100', '400 M_DESTINATION_REJECTED'],
  ])('%s %s gets %s, and no message', async (country, typed, expected) => {
    const before = world.webhook.received.length;
    expect(await outcome('/validate/msisdn/requestToken', asking(country, typed))).toBe(expected);
    expect(world.webhook.received).toHaveLength(before);
  });

  test("a webhook's failure or redirect is an error, logged with no code, number or secret", async () => {
    for (const status of [500, 307]) {
      world.webhook.answer = ({ body }) => ({ status, body, headers: { location: world.resolver.url } });
      expect(await outcome('/validate/msisdn/requestToken', asking('GB', '07700 900009'))).toBe(
        '400 M_SEND_ERROR',
      );
    }
    expect(world.resolver.received).toEqual([]);
    const log = world.logged.join('');
    expect(log).toMatch(/the SMS webhook answered 500.*answered 307/s);
    for (const secret of [
      `"${world.webhook.received.at(-1).body.code}`,
      '7700900009',
      'in-the-url',
      'for-the-webhook',
    ])
      expect(log).not.toContain(secret);
  });
});
