import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect } from '@jest/globals';
import { createClient, SERVICE_TYPES } from 'matrix-js-sdk';
import {
  linkIn,
  postAgreement,
  queryPostgres,
  readInbox,
  requestJson,
  startStack,
  successOf,
  waitFor,
} from '../harness/index.ts';
import { insertOldAccount } from '../harness/old-account.ts';
import { steps } from '../harness/steps.ts';

const { IS, IM } = SERVICE_TYPES;
const FOREIGN = 'https://other.example/terms-1-en.html';
const NOT_SIGNED = { httpStatus: 403, errcode: 'M_TERMS_NOT_SIGNED' };
const UNAUTHORIZED = { httpStatus: 401, errcode: 'M_UNAUTHORIZED' };
const quiet = () => undefined;
const logger = { trace: quiet, debug: quiet, info: quiet, warn: quiet, error: quiet, getChild: () => logger };
const step = steps();
let stack, herald, synapse, ann;

const urlOf = (path) => `${herald.publicUrl}/policies/${path}`;
const identity = (path) => `${herald.publicUrl}/_matrix/identity/v2${path}`;
const rows = (text) => queryPostgres(herald.config.database, text);
const ledgerOf = ({ id }) => rows(`SELECT * FROM ledger WHERE user_id = '${id}' ORDER BY id`);
const dataPath = ({ id }) => `/user/${encodeURIComponent(id)}/account_data/m.accepted_terms`;
const acceptedTerms = async (user) => (await user.request('GET', dataPath(user))).body;
const updated = () =>
  waitFor(async () => (await rows(`SELECT FROM jobs WHERE queue = 'accepted_terms'`)).length === 0);

const clientOf = ({ id, token }) =>
  createClient({ baseUrl: synapse.url, idBaseUrl: herald.publicUrl, userId: id, accessToken: token, logger });

async function signIn(user) {
  const client = clientOf(user);
  const openId = await client.getOpenIdToken();
  const { token } = await client.registerWithIdentityServer(openId);
  return {
    client,
    openId,
    token,
    account: () => client.getIdentityAccount(token),
    accept: (urls, service = IS) => client.agreeToTerms(service, herald.publicUrl, token, urls),
  };
}

function publish(version, more = {}) {
  const documents = [
    { language: 'en', format: 'markdown', source: `# Terms\n\nText of ${version}` },
    { language: 'fr', format: 'markdown', source: `# Conditions\n\nTexte de ${version}` },
  ];
  return successOf(herald.api('POST', '/policies/terms/versions', { version, documents, ...more }));
}

async function restartWith(config) {
  await herald.stop();
  herald.configure(config);
  await herald.start();
}

beforeAll(async () => {
  stack = await startStack();
  ({ herald, synapse } = stack);
  ann = await synapse.createUser('ann');
  await publish('1');
  await publish('2');
  await publish('9', { at: '2099-01-01T00:00:00Z' });
});
afterAll(() => stack?.stop());

step('registering says what to add while Synapse does not serve OpenID, and works once it does', async () => {
  await expect(signIn(ann)).rejects.toMatchObject({
    httpStatus: 502,
    data: { error: expect.stringContaining('Add `openid` to the resources') },
  });
  await synapse.kill();
  const port = Number(new URL(synapse.url).port);
  const resources = [{ names: ['client', 'openid'] }];
  await synapse.start({ listeners: [{ port, bind_addresses: ['127.0.0.1'], type: 'http', resources }] });
  const { token, openId } = await signIn(ann);
  const kept = herald.logs() + JSON.stringify(await rows('SELECT * FROM terms_tokens'));
  expect(kept).toContain(ann.id);
  expect(kept).not.toContain(token);
  expect(kept).not.toContain(openId.access_token);
});

step('both services list the versions in force, at URLs that show them', async () => {
  for (const service of [IS, IM]) {
    const { policies } = await clientOf(ann).getTerms(service, herald.publicUrl);
    expect(policies).toEqual({
      privacy_policy: {
        version: '1.0',
        en: { name: expect.any(String), url: urlOf('privacy_policy/1.0/en') },
      },
      terms: {
        version: '2',
        en: { name: 'Terms', url: urlOf('terms/2/en') },
        fr: { name: 'Conditions', url: urlOf('terms/2/fr') },
      },
    });
    expect(await (await fetch(policies.terms.fr.url)).text()).toContain('Texte de 2');
  }
});

step('a user is refused until each policy is accepted, in any language and over several calls', async () => {
  await ann.request('PUT', dataPath(ann), { accepted: [FOREIGN], other: 1 });
  const { account, accept } = await signIn(ann);
  const urls = ['privacy_policy/1.0/en', 'terms/1/en', 'terms/2/fr'].map(urlOf);
  await expect(account()).rejects.toMatchObject(NOT_SIGNED);
  await accept([FOREIGN, urls[0], urls[1], urlOf('terms/9/en')]);
  await expect(account()).rejects.toMatchObject(NOT_SIGNED);
  await accept([urls[2]], IM);
  expect(await account()).toEqual({ user_id: ann.id });

  await accept([...urls, urlOf('terms/2/en')]);
  const [{ sha256 }] = await rows(`SELECT sha256 FROM documents WHERE version = '2' AND language = 'fr'`);
  const entries = await ledgerOf(ann);
  expect(entries.map(({ version }) => version).sort()).toEqual(['1', '1.0', '2']);
  expect(entries[2]).toMatchObject({ method: 'terms_api', language: 'fr', document_sha256: sha256 });
  await updated();
  const { accepted, other } = await acceptedTerms(ann);
  expect([accepted.toSorted(), other]).toEqual([[FOREIGN, ...urls].sort(), 1]);
});

step(
  'a withdrawal leaves account data, so the client asks again, and an old URL does not undo it',
  async () => {
    const { account, accept } = await signIn(ann);
    await herald.json('consent', 'withdraw', 'ann', '--policy', 'terms');
    await updated();
    expect((await acceptedTerms(ann)).accepted).toEqual([FOREIGN, urlOf('privacy_policy/1.0/en')]);
    await accept([urlOf('terms/1/en')]);
    expect((await ledgerOf(ann)).at(-1).action).toBe('withdraw');
    await expect(account()).rejects.toMatchObject(NOT_SIGNED);
    await accept([urlOf('terms/2/en')]);
    expect(await account()).toEqual({ user_id: ann.id });
  },
);

step('forward auth names a user who has agreed, and refuses others', async () => {
  const { token } = await signIn(ann);
  const behind = await signIn(await synapse.createUser('bob'));
  async function ask(headers) {
    const response = await fetch(`${herald.publicUrl}/_herald/terms/v1/auth`, { headers });
    return [response.status, response.headers.get('x-matrix-user-id'), (await response.json()).errcode];
  }
  const allowed = [200, ann.id, undefined];
  expect(await ask({ authorization: `Bearer ${token}` })).toEqual(allowed);
  expect(await ask({ 'x-forwarded-uri': `/app?a=b&access_token=${token}` })).toEqual(allowed);
  expect(await ask({ 'x-original-uri': `/app?access_token=${token}` })).toEqual(allowed);
  expect(await ask({ 'x-forwarded-uri': '/app' })).toEqual([401, null, 'M_UNAUTHORIZED']);
  expect(await ask({ authorization: `Bearer ${behind.token}` })).toEqual([403, null, 'M_TERMS_NOT_SIGNED']);
});

step('forward auth percent-encodes a historical id that a header cannot hold', async () => {
  const user = await insertOldAccount(stack, 'zoë😀');
  const { token, client, accept } = await signIn(user);
  const { policies } = await client.getTerms(IS, herald.publicUrl);
  await accept(Object.values(policies).map(({ en }) => en.url));
  const headers = { authorization: `Bearer ${token}` };
  const response = await fetch(`${herald.publicUrl}/_herald/terms/v1/auth`, { headers });
  expect(response.headers.get('x-matrix-user-id')).toBe('%40zo%C3%AB%F0%9F%98%80%3Atest.local');
});

step('a version with a deadline ahead refuses nobody yet', async () => {
  await publish('3', { deadline: '2098-01-01T00:00:00Z', allow_older: true });
  expect(await (await signIn(ann)).account()).toEqual({ user_id: ann.id });
});

step('a token ends with logout, with 50 newer ones, and with the account', async () => {
  const cy = await synapse.createUser('cy');
  const [first, second] = [await signIn(cy), await signIn(cy)];
  const logout = () => requestJson('POST', identity(`/account/logout?access_token=${first.token}`));
  expect(await logout()).toEqual({ status: 200, body: {} });
  expect(await logout()).toMatchObject({ status: 401, body: { errcode: 'M_UNKNOWN_TOKEN' } });
  await expect(first.account()).rejects.toMatchObject(UNAUTHORIZED);

  const again = () => first.client.registerWithIdentityServer(first.openId);
  await Promise.all(Array.from({ length: 49 }, again));
  expect(await second.accept([])).toEqual({});
  const last = await signIn(cy);
  await expect(second.accept([])).rejects.toMatchObject(UNAUTHORIZED);

  await successOf(synapse.admin.request('POST', `/_synapse/admin/v1/deactivate/${cy.id}`, {}));
  await waitFor(() => expect(last.account()).rejects.toMatchObject(UNAUTHORIZED));
  await expect(again()).rejects.toMatchObject({ httpStatus: 403 });
});

step('bad requests get Matrix errors that a browser may read', async () => {
  const { openId } = await signIn(ann);
  const credentials = (more) => JSON.stringify({ ...openId, ...more });
  for (const [method, path, body, status, errcode] of [
    ['OPTIONS', '/terms', undefined, 200, undefined],
    ['GET', '/account', undefined, 401, 'M_UNAUTHORIZED'],
    ['GET', '/nothing', undefined, 404, 'M_UNRECOGNIZED'],
    ['PUT', '/terms', '{}', 405, 'M_UNRECOGNIZED'],
    ['POST', '/terms', '{', 400, 'M_NOT_JSON'],
    ['POST', '/terms', '{"user_accepts":"all"}', 400, 'M_INVALID_PARAM'],
    ['POST', '/account/register', credentials({ access_token: 'wrong' }), 401, 'M_UNAUTHORIZED'],
    ['POST', '/account/register', credentials({ matrix_server_name: 'other.invalid' }), 403, 'M_FORBIDDEN'],
  ]) {
    const response = await fetch(identity(path), { method, body });
    expect([path, response.status, (await response.json()).errcode]).toEqual([path, status, errcode]);
    expect(response.headers.get('access-control-allow-origin')).toBe('*');
  }
});

step('an agreement on the page reaches account data after a spell with a wrong tag token', async () => {
  const di = await synapse.createUser('di');
  const link = linkIn((await readInbox(di)).bodies[0]);
  const { homeserver } = herald.config;
  const wrong = readFileSync(herald.tagRegistrationPath, 'utf8').replace(
    /as_token: .*/,
    `as_token: ${'x'.repeat(64)}`,
  );
  await restartWith({ homeserver: { tag_registration: herald.writeFile('wrong.yaml', wrong) } });
  await postAgreement(link, '1.0');
  await waitFor(() => herald.logs().includes('m.accepted_terms will be updated later'));
  await restartWith({ homeserver });
  await updated();
  expect(await acceptedTerms(di)).toEqual({ accepted: [urlOf('privacy_policy/1.0/en')] });
});

step('nothing is queued without the tag registration, and a 429 is Matrix JSON with CORS', async () => {
  await restartWith({
    homeserver: { tag_registration: null },
    listeners: { public: { requests_per_minute: 2 } },
  });
  const { accept } = await signIn(ann);
  await accept([urlOf('terms/3/en')]);
  expect((await ledgerOf(ann)).at(-1).version).toBe('3');
  expect(await rows(`SELECT FROM jobs WHERE queue = 'accepted_terms'`)).toEqual([]);

  const response = await fetch(identity('/terms'));
  expect([response.status, response.headers.get('access-control-allow-origin')]).toEqual([429, '*']);
  const { errcode, retry_after_ms } = await response.json();
  expect([errcode, retry_after_ms > 0]).toEqual(['M_LIMIT_EXCEEDED', true]);
  expect((await fetch(identity('/terms'), { method: 'OPTIONS' })).status).toBe(200);
});
