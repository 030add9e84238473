import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect } from '@jest/globals';
import { parse } from 'yaml';
import {
  acceptThroughPage,
  createHerald,
  freePort,
  linkIn,
  queryPostgres,
  readInbox,
  requestJson,
  roomsOf,
  settled,
  startPostgres,
  successOf,
  waitFor,
} from '../harness/index.ts';
import { startMasStandIn } from '../harness/mas.ts';
import { startProxy } from '../harness/proxy.ts';
import { moduleSettings } from '../harness/synapse-module.ts';
import { Synapse } from '../harness/synapse.ts';
import { steps } from '../harness/steps.ts';

const MODULE_TOKEN = 'the-token-of-the-module-under-mas-0123456789';

let postgres, mas, synapse, synapseDatabase, herald, tosUri, fromModule;
const users = {};
const step = steps();

/** The block of the manual that starts with these words, with this Herald's address in it. */
function documented(start) {
  const manual = readFileSync('docs/guides/mas.md', 'utf8');
  const [, block] = new RegExp(`\`\`\`\\w+\\n(${start}[^\`]+)`).exec(manual);
  return block.replaceAll('https://notices.example.org', herald.publicUrl);
}

async function join(name, termsUrl, options) {
  await mas.signUp(name, termsUrl);
  await mas.provision(synapse, name);
  return (users[name] = await mas.signIn(synapse, name, options));
}

async function restartWith(settings) {
  await herald.stop();
  herald.configure(settings);
  await herald.start();
}

const ledgerOf = async (user) => (await herald.api('GET', `/accounts/${user.id}/consent`)).body.entries;
const wasInvited = async ({ id }) =>
  (await queryPostgres(synapseDatabase, 'SELECT FROM room_memberships WHERE user_id = $1', [id])).length > 0;

async function expectDoctorToPass() {
  const hello = `${herald.internalUrl}/_herald/module/v1/hello`;
  await waitFor(
    async () => (await requestJson('GET', hello, undefined, MODULE_TOKEN)).body.hello_at !== null,
  );
  const { findings } = JSON.parse((await herald.cli('doctor', '--json')).stdout);
  expect(findings.filter(({ level }) => level === 'failure')).toEqual([]);
  for (const check of ['account source', 'module', 'acts for users'])
    expect(findings).toContainEqual(expect.objectContaining({ check, level: 'ok' }));
}

beforeAll(async () => {
  const port = await freePort();
  [postgres, herald] = await Promise.all([
    startPostgres(),
    createHerald({
      homeserverUrl: `http://127.0.0.1:${port}`,
      files: { 'policies/en/2.0.md': '# Our rules' },
    }),
  ]);
  mas = await startMasStandIn(await postgres.createDatabase());
  await queryPostgres(mas.databaseUrl, documented('CREATE ROLE'));
  tosUri = parse(documented('branding:')).branding.tos_uri;
  synapseDatabase = await postgres.createDatabase();
  const registrations = [herald.registrationPath, herald.tagRegistrationPath];
  synapse = new Synapse({ databaseUrl: synapseDatabase, registrations, reserveNoticesUser: true }, port);
  fromModule = await startProxy(herald.internalUrl);
  await synapse.start({
    ...mas.synapseSettings,
    ...moduleSettings({ internalUrl: fromModule.url }, MODULE_TOKEN),
  });

  herald.configure({ database: await postgres.createDatabase() });
  // This publishes 1.0.
  await herald.start();
  await join('admin', undefined, { admin: true });
  await join('earlier');
  await join('older', tosUri.replace('/2.0/', '/1.0/'));
  await join('elsewhere', tosUri.replace(herald.publicUrl, 'https://other.example'));
  await join('unversioned', tosUri.replace('/2.0/en', ''));
  await join('unpublished', tosUri.replace('/2.0/', '/3.0/'));
  await join('robot');
  await join('gone');
  await mas.deactivate(synapse, 'gone');

  await restartWith({
    delivery: { pace: 'full' },
    synapse_module: { token: MODULE_TOKEN },
    user_consent: { version: '2.0', exempt_users: ['robot'] },
    accounts: {
      ...parse(documented('accounts:')).accounts,
      database_url: mas.databaseUrl.replace('postgres@', 'herald_mas@'),
      poll_interval: '200ms',
    },
  });
}, 180_000);

afterAll(async () => {
  await herald?.stop();
  await synapse?.kill();
  mas?.stop();
  await fromModule?.stop();
  await postgres?.stop();
});

describe("reading MAS's tables with the documented query", () => {
  step('the terms URL shows the policy, and whoever accepts it at sign-up is not asked', async () => {
    expect(await (await fetch(tosUri)).text()).toContain('Our rules');
    const user = await join('newcomer', tosUri.replace('/en', '?lang=en'));
    await settled(herald);
    expect(await roomsOf(user)).toEqual([]);
    const [{ created_at }] = await queryPostgres(
      mas.databaseUrl,
      'SELECT max(created_at) AS created_at FROM user_terms',
    );
    expect(await ledgerOf(user)).toMatchObject([
      { policy_id: 'privacy_policy', version: '2.0', method: 'sql', happened_at: created_at.toISOString() },
    ]);
  });

  for (const [name, versions] of [
    ['earlier', []],
    ['older', ['1.0']],
    ['unpublished', []],
    ['elsewhere', []],
    ['unversioned', []],
  ])
    step(`a user with no agreement to this version is asked once: ${name}`, async () => {
      const { roomId, bodies } = await readInbox(users[name]);
      expect(bodies).toEqual([expect.stringContaining(`u=${name}&`)]);
      expect((await ledgerOf(users[name])).map(({ version }) => version)).toEqual(versions);
      await waitFor(async () => 'm.server_notice' in (await users[name].tags(roomId)));
    });

  step('a deactivated account and a listed bot are not asked', async () => {
    expect(await Promise.all([users.gone, users.robot, users.older].map(wasInvited))).toEqual([
      false,
      false,
      true,
    ]);
  });

  step(
    'a user whom MAS lists before Synapse has the account is waited for, and gets a tagged room',
    async () => {
      await mas.signUp('early');
      await settled(herald);
      expect(await wasInvited({ id: `@early:${synapse.serverName}` })).toBe(false);
      await mas.provision(synapse, 'early');
      const user = await mas.signIn(synapse, 'early');
      const { roomId, bodies } = await readInbox(user);
      expect(bodies).toEqual([expect.stringContaining('u=early&')]);
      await waitFor(async () => 'm.server_notice' in (await user.tags(roomId)));
    },
  );

  step("an agreement on Herald's page joins the one from sign-up", async () => {
    await acceptThroughPage(linkIn((await readInbox(users.older)).bodies[0]));
    expect(await ledgerOf(users.older)).toMatchObject([
      { version: '1.0', method: 'sql' },
      { version: '2.0', method: 'consent_page' },
    ]);
  });

  step('the module blocks only a user who is behind, and until they agree', async () => {
    const { room_id } = await successOf(
      users.newcomer.request('POST', '/createRoom', { preset: 'public_chat' }),
    );
    const attempts = [
      () => users.earlier.request('POST', '/createRoom', {}),
      () => users.earlier.request('POST', `/join/${encodeURIComponent(room_id)}`, {}),
    ];
    const link = linkIn((await readInbox(users.earlier)).bodies[0]);
    for (const attempt of attempts) {
      const body = { errcode: 'M_CONSENT_NOT_GIVEN', consent_uri: link };
      expect(await attempt()).toMatchObject({ status: 403, body });
    }
    await acceptThroughPage(link);
    for (const attempt of attempts) expect((await attempt()).status).toBe(200);
    await successOf(users.newcomer.leave(room_id));
  });

  step('the module tells Herald of a sign-up and of a sync, but Synapse shows it no sign-in', async () => {
    const user = await join('announced', tosUri);
    const told = () =>
      fromModule.requests
        .filter(({ body }) => body.includes(user.id))
        .map(({ path }) => path.split('/').at(-1));
    // The module holds a registration back for a moment, so a sign-in would have come first.
    await waitFor(() => told().includes('registered'));
    expect(told()).toEqual(['registered']);

    await user.sync();
    await waitFor(() => told().includes('active'));
  });

  step('doctor finds nothing wrong', expectDoctorToPass);

  step('doctor names the link to no text', async () => {
    const { findings } = await herald.json('doctor');
    expect(findings).toContainEqual({
      check: 'sign-up links',
      level: 'warning',
      message: expect.stringContaining(
        '/3.0/en, 1 sign-up: no agreement, as Herald never published that version',
      ),
      fix: expect.stringContaining(tosUri.replace('/en', '')),
    });
  });
});

describe("reading Synapse's admin API with a token from MAS", () => {
  step("a new user is asked despite MAS's checkbox, and earlier agreements stay", async () => {
    await restartWith({
      homeserver: { admin_token: users.admin.token },
      accounts: { source: 'synapse_admin_api', database_url: null, query: null },
    });
    const user = await join('later', tosUri);
    await acceptThroughPage(linkIn((await readInbox(user)).bodies[0]));
    expect(await ledgerOf(user)).toMatchObject([{ version: '2.0', method: 'consent_page' }]);
    await settled(herald);
    expect(await roomsOf(users.newcomer)).toEqual([]);
  });

  step("only a token with MAS's admin scope can send a server notice", async () => {
    const url = `${herald.internalUrl}/_synapse/admin/v1/send_server_notice`;
    const body = { user_id: users.newcomer.id, content: { msgtype: 'm.text', body: 'Hello' } };
    expect((await requestJson('POST', url, body, users.older.token)).status).toBe(403);
    expect((await requestJson('POST', url, body, 'unknown')).status).toBe(401);
    expect((await requestJson('POST', url, body, users.admin.token)).status).toBe(200);
    expect((await readInbox(users.newcomer)).bodies).toEqual(['Hello']);
  });

  step('doctor finds nothing wrong', expectDoctorToPass);
});
