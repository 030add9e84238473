import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from '@jest/globals';
import { createClient, SERVICE_TYPES } from 'matrix-js-sdk';
import { synapsePython } from '../../scripts/install-synapse.js';
import { askIdentity, outcomeOf } from '../harness/identity.ts';
import {
  linkIn,
  outputOf,
  queryPostgres,
  runCommand,
  startStack,
  successOf,
  waitFor,
} from '../harness/index.ts';
import { startJsonServer } from '../harness/json-server.ts';
import { startSmtp } from '../harness/smtp.ts';
import { startTlsFront, TRUST_LOOPBACK } from '../harness/tls-front.ts';

const UNBIND = '/_matrix/identity/v2/3pid/unbind';
const quiet = () => undefined;
const logger = { trace: quiet, debug: quiet, info: quiet, warn: quiet, error: quiet, getChild: () => logger };
let stack, herald, synapse, smtp, webhook, front, ann, bob;
let people = 0;
let isOn = true;

const ask = (path, body, token) => askIdentity(herald.publicUrl, path, body, token);
const mailsTo = (address) => smtp.received.filter(({ to }) => to[0] === address);
const python = (script, ...args) => [synapsePython(), ['-c', script, ...args]];

function publish(version, more = {}) {
  const documents = [{ language: 'en', format: 'markdown', source: `# Terms\n\nText of ${version}` }];
  return successOf(herald.api('POST', '/policies/terms/versions', { version, documents, ...more }));
}

async function person(name) {
  const user = await synapse.createUser(name);
  const identityServer = { getAccessToken: async () => token };
  // It calls Herald's own port, since it would not trust the certificate in front. Synapse goes through that.
  const options = { baseUrl: synapse.url, idBaseUrl: herald.publicUrl, identityServer, logger };
  const client = createClient({ ...options, userId: user.id, accessToken: user.token });
  const { token } = await client.registerWithIdentityServer(await client.getOpenIdToken());
  const bind = (sid) =>
    client.bindThreePid({ sid, client_secret: 'secret', id_server: front.host, id_access_token: token });

  async function accept() {
    const { policies } = await client.getTerms(SERVICE_TYPES.IS, herald.publicUrl);
    await client.agreeToTerms(SERVICE_TYPES.IS, herald.publicUrl, token, [policies.terms.en.url]);
  }
  async function bindEmail(address) {
    const { sid } = await client.requestEmailToken(address, 'secret', 1, undefined, token);
    const [link] = /https:\S+/.exec(mailsTo(address.toLowerCase())[0].text);
    expect(link).toMatch(/token=\w+/);
    const page = await fetch(link.replace(`https://${front.host}`, herald.publicUrl));
    expect(await page.text()).toContain('Address confirmed');
    await bind(sid);
    return sid;
  }
  async function bindPhone(number) {
    const { sid } = await client.requestMsisdnToken('GB', number, 'secret', 1, undefined, token);
    const { code } = webhook.received.at(-1).body;
    expect(await client.submitMsisdnToken(sid, 'secret', code, token)).toEqual({ success: true });
    await bind(sid);
  }
  const find = async (address, medium = 'email') =>
    (await client.lookupThreePid(medium, address, token)).mxid;
  return { user, id: user.id, client, token, accept, bindEmail, bindPhone, find };
}

async function turn(enabled) {
  await herald.stop();
  herald.configure({ identity: enabled ? { enabled, sms: { webhook_url: webhook.url } } : null });
  await herald.start();
  isOn = enabled;
}

beforeAll(async () => {
  [smtp, webhook] = await Promise.all([startSmtp(), startJsonServer()]);
  stack = await startStack({
    startHerald: false,
    resources: ['openid', 'keys'],
    synapse: TRUST_LOOPBACK,
    herald: { user_consent: null },
  });
  ({ herald, synapse } = stack);
  front = await startTlsFront(herald.publicUrl);
  herald.configure({
    public_baseurl: `https://${front.host}/`,
    email: { smtp_url: smtp.url, from: 'notices@example.org', after: '200ms' },
    identity: { enabled: true, sms: { webhook_url: webhook.url } },
  });
  await herald.start();
  await publish('1');
  bob = await person('bob');
});
beforeEach(async () => {
  if (!isOn) await turn(true);
  await bob.accept();
  ann = await person(`ann${++people}`);
});
// The log holds no address, token or secret.
afterEach(() => {
  const tokens = smtp.received.flatMap(({ text }) => /token=(\w+)/.exec(text)?.[1] ?? []);
  for (const secret of [...tokens, ann.token, '@example.org', '4477009001', 'client_secret'])
    expect(herald.logs()).not.toContain(secret);
});
afterAll(() => Promise.all([stack?.stop(), smtp?.stop(), webhook?.stop(), front?.stop()]));

test('every route that takes a token wants one, and then wants the terms accepted', async () => {
  const acts = ['requestToken', 'submitToken', 'cancelToken'];
  const validating = ['email', 'msisdn', 'did'].flatMap((medium) =>
    acts.map((act) => `/validate/${medium}/${act}`),
  );
  const posts = [...validating, '/validate/did/encryptedToken', '/3pid/bind', '/3pid/unbind', '/lookup'];
  for (const [path, body] of [
    ['/hash_details'],
    ['/3pid/getValidated3pid'],
    ...posts.map((each) => [each, {}]),
  ]) {
    expect([path, outcomeOf(await ask(path, body)), outcomeOf(await ask(path, body, ann.token))]).toEqual([
      path,
      '401 M_UNAUTHORIZED',
      '403 M_TERMS_NOT_SIGNED',
    ]);
  }
  await ann.accept();
  expect(outcomeOf(await ask('/hash_details', undefined, ann.token))).toBe('200');
});

test('a client validates an address by mail, Synapse binds it, and another user finds and invites it', async () => {
  await ann.accept();
  expect(await bob.find('ann@example.org')).toBeUndefined();
  await ann.bindEmail('Ann@Example.org');
  expect(await bob.find('ann@example.org')).toBe(ann.id);

  const { room_id } = await bob.client.createRoom({});
  const invite = (address) =>
    bob.user.request('POST', `/rooms/${encodeURIComponent(room_id)}/invite`, {
      ...{ medium: 'email', address, id_server: front.host, id_access_token: bob.token },
    });
  await successOf(invite('ann@example.org'));
  expect(await bob.client.getStateEvent(room_id, 'm.room.member', ann.id)).toMatchObject({
    membership: 'invite',
  });
  expect((await invite('nobody@example.org')).status).toBeGreaterThanOrEqual(400);
});

test('a client validates a phone number by its code, and the signature holds for signedjson', async () => {
  await ann.accept();
  await ann.bindPhone('07700 900123');
  expect(await bob.find('447700900123', 'msisdn')).toBe(ann.id);

  // Outside ASCII, where two ways of writing JSON could differ.
  const bindParams = { sid: await ann.bindEmail('zoë@example.org'), client_secret: 'secret', mxid: ann.id };
  const association = (await ask('/3pid/bind', bindParams, ann.token)).body;
  const { public_key } = (await ask('/pubkey/ed25519:0')).body;
  const script = `import json, sys
from signedjson import key, sign
sign.verify_signed_json(json.loads(sys.argv[1]), sys.argv[2], key.decode_verify_key_base64("ed25519", "0", sys.argv[3]))`;
  const verify = (value) => runCommand(...python(script, JSON.stringify(value), front.host, public_key));
  expect(await verify(association)).toMatchObject({ code: 0 });
  expect((await verify({ ...association, mxid: bob.id })).stderr).toContain('SignatureVerifyException');
});

test("only the homeserver's signature on this very request unbinds", async () => {
  await ann.accept();
  for (const address of ['kept@example.org', 'chloë@example.org']) await ann.bindEmail(address);
  const content = { mxid: ann.id, threepid: { medium: 'email', address: 'chloë@example.org' } };
  const script = `import json, sys
from signedjson import key, sign
[own] = key.read_signing_keys(open(sys.argv[1]))
print(json.dumps([sign.sign_json(each, "s", own)["signatures"]["s"]["ed25519:a_test"] for each in json.loads(sys.argv[2])]))`;
  const signed = { method: 'POST', uri: UNBIND, origin: synapse.serverName, content };
  const requests = [front.host, 'id.example.org'].map((destination) => ({ ...signed, destination }));
  const [right, forAnother] = JSON.parse(
    await outputOf(...python(script, join(synapse.dir, 'signing.key'), JSON.stringify(requests))),
  );
  async function unbind({ body = content, ...parameters }) {
    const all = {
      origin: synapse.serverName,
      key: 'ed25519:a_test',
      sig: right,
      destination: front.host,
      ...parameters,
    };
    const authorization = `X-Matrix ${Object.entries(all)
      .map(([name, value]) => `${name}="${value}"`)
      .join(', ')}`;
    return (
      await fetch(herald.publicUrl + UNBIND, {
        method: 'POST',
        headers: { authorization },
        body: JSON.stringify(body),
      })
    ).status;
  }
  for (const wrong of [
    { sig: forAnother },
    { sig: forAnother, destination: 'id.example.org' },
    { sig: 'short' },
    { key: 'ed25519:other' },
    { origin: 'other.example' },
    { body: { ...content, threepid: { medium: 'email', address: 'kept@example.org' } } },
  ])
    expect([wrong, await unbind(wrong)]).toEqual([wrong, 403]);
  expect([await bob.find('kept@example.org'), await bob.find('chloë@example.org')]).toEqual([ann.id, ann.id]);
  expect([await unbind({}), await bob.find('chloë@example.org')]).toEqual([200, undefined]);
});

test('the consent email goes to a bound address, and Synapse unbinds for a user who is behind', async () => {
  await ann.accept();
  await ann.bindEmail('Behind@Example.org');
  await ann.bindPhone('07700 900124');
  await publish('2');
  await bob.accept();
  const mail = await waitFor(() => mailsTo('behind@example.org')[1] ?? false);
  expect(new URL(linkIn(mail.text)).searchParams.get('u')).toBe(`ann${people}`);

  const unbinding = { medium: 'email', address: 'Behind@Example.org', id_server: front.host };
  expect((await ann.user.request('POST', '/account/3pid/unbind', unbinding)).body).toEqual({
    id_server_unbind_result: 'success',
  });
  expect([await bob.find('behind@example.org'), await bob.find('447700900124', 'msisdn')]).toEqual([
    undefined,
    ann.id,
  ]);
});

test('deactivating in Synapse removes what was bound with and without it, and erasing leaves nothing', async () => {
  await ann.accept();
  await ann.bindPhone('07700 900125');
  await ann.bindEmail('direct@example.org');
  await queryPostgres(
    stack.synapseDatabaseUrl,
    `DELETE FROM user_threepid_id_server WHERE address <> '447700900125'`,
  );
  const path = `/_synapse/admin/v1/deactivate/${ann.id}`;
  expect(await successOf(synapse.admin.request('POST', path, {}))).toEqual({
    id_server_unbind_result: 'success',
  });
  expect([await bob.find('447700900125', 'msisdn'), await bob.find('direct@example.org')]).toEqual([
    undefined,
    undefined,
  ]);

  const rows = (table) =>
    queryPostgres(herald.config.database, `SELECT FROM ${table} WHERE user_id = $1`, [ann.id]);
  await waitFor(() => successOf(herald.api('POST', `/accounts/${ann.id}/erase`, {})));
  expect(await Promise.all(['associations', 'identity_sessions', 'identity_usage'].map(rows))).toEqual([
    [],
    [],
    [],
  ]);
});

test('doctor passes the set-up', async () => {
  expect((await herald.json('doctor')).findings).toContainEqual(
    expect.objectContaining({ check: 'identity', level: 'ok' }),
  );
});

test('turned off, its routes are gone, and the terms API stays', async () => {
  await turn(false);
  for (const path of ['', '/pubkey/ed25519:0', '/hash_details'])
    expect(outcomeOf(await ask(path, undefined, bob.token))).toBe('404 M_UNRECOGNIZED');
  expect(outcomeOf(await ask('/account', undefined, bob.token))).toBe('200');
});
