import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { parse, stringify } from 'yaml';
import {
  awaitInvite,
  createHerald,
  freePort,
  queryPostgres,
  roomsOf,
  settled,
  startStack,
  waitFor,
} from '../harness/index.ts';
import { Visitor } from '../harness/signin.ts';

const PASSWORD = 'a-database-password';
const WRONG = 'a-token-that-nobody-knows';

let stack, herald, synapse, originals, secrets;
let reserved = true;
const as = (role, url) => url.replace('postgres@', `${role}:${PASSWORD}@`);
const change = (path, values) =>
  writeFileSync(path, stringify({ ...parse(readFileSync(path, 'utf8')), ...values }));
const statementsIn = (fix) => fix.slice(fix.indexOf('\n'));

function restoreFiles() {
  for (const [path, content] of originals) writeFileSync(path, content);
}

/** The findings by check. Exactly the checks in `failing` must fail, and no secret may show. */
async function doctor(...failing) {
  const { code, stdout, stderr } = await herald.cli('doctor', '--json');
  for (const secret of secrets) expect(stdout + stderr).not.toContain(secret);
  const { findings } = JSON.parse(stdout);
  const failures = findings.filter(({ level }) => level === 'failure');
  expect(failures).toMatchObject(failing.map((check) => ({ check })));
  expect(code).toBe(failing.length > 0 ? 1 : 0);
  return Object.fromEntries(findings.map((finding) => [finding.check, finding]));
}

beforeAll(async () => {
  stack = await startStack({ startHerald: false });
  ({ herald, synapse } = stack);
  herald.configure({ homeserver: { admin_token: synapse.admin.token } });
  const policy = join(herald.dir, 'policies/en/1.0.md');
  const paths = [herald.configPath, herald.registrationPath, herald.tagRegistrationPath, policy];
  originals = paths.map((path) => [path, readFileSync(path)]);
  const tagToken = parse(readFileSync(herald.tagRegistrationPath, 'utf8')).as_token;
  const { asToken, hsToken, apiToken, config } = herald;
  secrets = [asToken, hsToken, apiToken, tagToken, config.form_secret, synapse.admin.token, PASSWORD, WRONG];
  await queryPostgres(stack.synapseDatabaseUrl, 'CREATE ROLE "herald-ro" LOGIN');
});
afterEach(async () => {
  await herald.stop();
  restoreFiles();
});
afterAll(() => stack?.stop());

describe('with the notices user reserved', () => {
  beforeEach(async () => {
    if (reserved) return;
    await synapse.stop();
    await synapse.start({ server_notices: { system_mxid_localpart: 'notices' } });
    reserved = true;
  });

  test('a healthy set-up passes before the first start, and nothing is made', async () => {
    herald.configure({ database: await stack.postgres.createDatabase() });
    const { code, stdout } = await herald.cli('doctor');
    expect(code).toBe(0);
    expect(stdout).toMatch(/^ok +hs_token +the homeserver reaches Herald/m);
    expect(stdout).toMatch(/^ok +invites +the homeserver refuses rejections/m);
    expect(stdout).toMatch(/^ok +room tags/m);
    expect(stdout).toMatch(/^ok +encryption +the homeserver does not force it/m);
    expect(await queryPostgres(herald.config.database, 'SELECT FROM pg_stat_user_tables')).toEqual([]);

    mkdirSync(join(herald.dir, 'empty'));
    herald.configure({ database: 'empty' });
    await doctor();
    expect(readdirSync(join(herald.dir, 'empty'))).toEqual([]);
  });

  test.each(['PostgreSQL', 'embedded'])(
    'on %s, changed published text is found, running or not',
    async (name) => {
      herald.configure({ database: name === 'embedded' ? 'data' : await stack.postgres.createDatabase() });
      await herald.start();
      expect(await doctor()).toMatchObject({
        database: { message: expect.stringContaining(name) },
        'ledger versions': { level: 'ok' },
        deliveries: { level: 'ok' },
        jobs: { level: 'ok' },
        tasks: { level: 'ok', message: expect.stringContaining('last worked at') },
      });
      herald.writeFile('policies/en/1.0.md', '# Other words');
      expect((await doctor('templates')).templates.fix).toContain('raise user_consent.version');
      await herald.stop();
      expect((await doctor('templates')).tasks.message).toContain('Herald is not running');
      herald.writeFile('policies/en/1.1.md', '# Other words');
      herald.configure({ user_consent: { version: '1.1' } });
      expect((await doctor()).templates.message).toContain('not yet published');
    },
  );

  test("the example policy is named, and nobody is asked until SIGHUP brings the admin's own text", async () => {
    const user = await synapse.createUser('waiting');
    herald.configure({ database: await stack.postgres.createDatabase() });
    herald.writeFile('policies/en/1.0.md', readFileSync('config/policies/en/1.0.md'));
    await herald.start();
    await settled(herald);
    const waiting = expect.stringContaining('still the example policy');
    expect((await doctor()).templates).toMatchObject({ level: 'warning', message: waiting });
    expect(herald.logs()).toEqual(waiting);
    expect(await roomsOf(user)).toEqual([]);

    herald.writeFile('policies/en/1.0.md', '# Our own words');
    herald.signal('SIGHUP');
    await awaitInvite(user);
    expect((await doctor()).templates.level).toBe('ok');
  });

  test('a broken notices table shows in every report on both replicas, and so does its mending', async () => {
    const database = await stack.postgres.createDatabase();
    herald.configure({ database });
    const { listeners: _, homeserver, user_consent, ...shared } = herald.config;
    const registrations = {
      registration: herald.registrationPath,
      tag_registration: herald.tagRegistrationPath,
    };
    const follower = await createHerald({
      config: { ...shared, user_consent, homeserver: { ...homeserver, ...registrations } },
    });
    const BROKEN = 'relation "notices" does not exist';

    async function expectEverywhere(failing) {
      const status = failing ? 'degraded' : 'ok';
      for (const replica of [herald, follower]) {
        const get = (path) => fetch(replica.internalUrl + path);
        const task = await waitFor(async () => {
          const reply = await get('/health');
          const health = await reply.json();
          expect([reply.status, health.status]).toEqual([200, status]);
          const queueing = health.tasks.find(({ name }) => name === 'queueing');
          expect(queueing).toMatchObject({ failing, last_error: BROKEN });
          return queueing;
        });
        expect(task.last_success_at > task.last_error_at).toBe(!failing);
        expect(await (await get('/metrics')).text()).toContain(
          `herald_task_failing{task="queueing"} ${Number(failing)}`,
        );
        const viewer = await new Visitor(`${replica.internalUrl}/console`).signInWithToken(herald.apiToken);
        const overview = await (await viewer.get()).text();
        expect(overview.includes(`${task.title} is failing`)).toBe(failing);
        expect(overview).toContain('relation &quot;notices&quot; does not exist');
      }
      expect((await follower.json('status')).health.status).toBe(status);
      const { stdout } = await herald.cli('status');
      expect(stdout).toMatch(new RegExp(`^queueing +${failing ? 'FAILING' : 'ok'} .*${BROKEN}`, 'm'));
      expect((await doctor(...(failing ? ['tasks'] : []))).tasks.message).toContain(BROKEN);
    }

    await herald.start();
    await settled(herald);
    await follower.start();
    try {
      await queryPostgres(database, 'ALTER TABLE notices RENAME TO away');
      await expectEverywhere(true);
      await queryPostgres(database, 'ALTER TABLE away RENAME TO notices');
      await expectEverywhere(false);
    } finally {
      await follower.stop();
    }
  });

  test('the monitoring page lists the tasks that run with every feature on', async () => {
    herald.configure({
      database: await stack.postgres.createDatabase(),
      email: { smtp_url: `smtp://127.0.0.1:${await freePort()}`, from: 'notices@example.org' },
      identity: { enabled: true },
      user_consent: { relay_to_synapse: true },
      synapse_module: { token: 'the-token-of-the-module-0123456789abcdef' },
    });
    await herald.start();
    const { tasks } = (await herald.api('GET', '/status')).body.health;
    const listed = readFileSync('docs/reference/monitoring.md', 'utf8').match(/(?<=^\| `)\w+(?=`.*\| On )/gm);
    expect(listed.sort()).toEqual(tasks.map(({ name }) => name).sort());
  });

  test('a wrong as_token names the file that the homeserver must load', async () => {
    change(herald.registrationPath, { as_token: WRONG });
    const { message, fix } = (await doctor('as_token')).as_token;
    expect(message).toContain('app_service_config_files');
    expect(fix).toContain(herald.registrationPath);
  });

  test('a wrong hs_token is found, even while the service still runs with the old one', async () => {
    await herald.start();
    change(herald.registrationPath, { hs_token: WRONG });
    expect((await doctor('hs_token')).hs_token.fix).toContain('restart it and the homeserver');
    await herald.stop();
    expect((await doctor('hs_token')).hs_token.fix).toContain(
      `Give it the current ${herald.registrationPath}`,
    );
  });

  test('a url that does not lead to Herald is told where Herald listens', async () => {
    const port = await freePort();
    herald.configure({ listeners: { internal: { port } } });
    expect((await doctor('hs_token')).hs_token.fix).toMatch(new RegExp(`Set url .*:${port}`));
  });

  test('everything that is down is reported in one run', async () => {
    const nowhere = `127.0.0.1:${await freePort()}`;
    const url = `postgres://herald:${PASSWORD}@${nowhere}/db`;
    herald.configure({
      database: url,
      homeserver: { url: `http://${nowhere}` },
      accounts: { database_url: url },
    });
    const found = await doctor('database', 'as_token', 'account source');
    expect(found.database.message).toContain('Check that the server is running');
    expect(found.as_token.fix).toContain(`is up at http://${nowhere}`);
    expect(found['account source'].fix).toContain('accounts.database_url');
  });

  test('the SQL offered for missing rights puts them right', async () => {
    const database = await stack.postgres.createDatabase();
    herald.configure({
      database: as('herald-ro', database),
      accounts: { database_url: as('herald-ro', stack.synapseDatabaseUrl) },
    });
    const found = await doctor('database', 'account source');
    await queryPostgres(database, statementsIn(found.database.fix));
    await queryPostgres(stack.synapseDatabaseUrl, statementsIn(found['account source'].fix));
    expect((await doctor())['account source'].level).toBe('ok');
    await herald.start();

    await queryPostgres(stack.synapseDatabaseUrl, 'REVOKE ALL ON profiles FROM "herald-ro"');
    expect((await doctor())['account source']).toMatchObject({
      level: 'warning',
      fix: expect.stringContaining('ON profiles TO "herald-ro"'),
    });
  });

  test("Synapse's database is refused as Herald's own, and Herald's as the source", async () => {
    herald.configure({
      database: stack.synapseDatabaseUrl,
      accounts: { database_url: herald.config.database },
    });
    const found = await doctor('database', 'account source');
    expect(found.database.message).toContain("is Synapse's database");
    expect(found['account source'].message).toContain("Is this Synapse's database?");
  });

  test('a bad folder, token, query and template are each named', async () => {
    change(herald.tagRegistrationPath, { as_token: WRONG });
    herald.writeFile('policies/en/2.0.html', '<p>\n{% if %}');
    herald.configure({
      database: 'config.yaml/data',
      homeserver: { admin_token: WRONG },
      accounts: { source: 'sql', query: 'SELECT name FROM users' },
      user_consent: { version: '2.0' },
    });
    const found = await doctor('database', 'room tags', 'admin_token', 'account source', 'templates');
    expect(found.database.message).toContain('is a file');
    expect(found['room tags'].fix).toContain(herald.tagRegistrationPath);
    expect(found['account source'].message).toContain('AS user_id');
    expect(found.templates.message).toContain('2.0.html:2');
  });

  test('a bad config is the only finding', async () => {
    herald.configure({ acounts: {} });
    const found = await doctor('config');
    expect(Object.keys(found)).toEqual(['config']);
    expect(found.config.message).toContain('Did you mean accounts?');
  });
});

test('no reservation and no tag registration are warnings that say what users will see', async () => {
  await synapse.stop();
  await synapse.start({ server_notices: null });
  reserved = false;
  herald.configure({ homeserver: { tag_registration: null } });
  const expected = {
    invites: { level: 'warning', fix: expect.stringContaining('system_mxid_localpart to notices') },
    'room tags': { level: 'warning', fix: expect.stringContaining('homeserver.tag_registration') },
  };
  expect(await doctor()).toMatchObject(expected);
  await herald.start();
  expect(await doctor()).toMatchObject(expected);
});
