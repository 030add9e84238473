import { readFileSync, readdirSync } from 'node:fs';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { createWriters } from '../../src/app/reactions.ts';
import { bareAccount, eraseAccount, importAccounts } from '../../src/core/accounts/index.ts';
import { watchAccounts } from '../../src/core/accounts/watcher.ts';
import {
  agree,
  agreeTogether,
  entriesOf,
  importConsent,
  recordFor,
  withdraw,
} from '../../src/core/ledger/index.ts';
import { PublishedCache } from '../../src/core/policies/index.ts';
import { readTakeoverStatus } from '../../src/integrations/relay/status.ts';
import { acceptUrls } from '../../src/integrations/terms/accept.ts';
import { issueToken } from '../../src/integrations/terms/tokens.ts';
import { databases } from '../harness/databases.ts';
import { id } from './consent-world.ts';
import { holding, POLICY, writersWorld } from './writers-world.ts';

const csv = (text) => ({ name: 'in.csv', bytes: Buffer.from(text) });
const actor = 'ops';

test('one statement adds ledger entries, and one adds accounts', () => {
  const files = readdirSync('src', { recursive: true }).filter((name) => name.endsWith('.ts'));
  const having = (pattern) =>
    files.flatMap(
      (name) =>
        readFileSync(`src/${name}`, 'utf8')
          .match(pattern)
          ?.map(() => name) ?? [],
    );
  expect(having(/INTO ledger\b/g)).toEqual(['core/ledger/ledger.ts']);
  expect(having(/INTO accounts\b/g)).toEqual(['core/accounts/store.ts']);
  expect(having(/await writeAccounts\(/g)).toEqual(['core/accounts/mirror.ts']);
});

describe.each(databases)('reactions on $name', ({ open }) => {
  let db, world, parts;
  let users = 0;
  beforeAll(async () => {
    world = await writersWorld((db = await open()));
    parts = world.parts;
    await world.publish('1.0');
  });
  async function newUser() {
    const name = `user${++users}`;
    await world.store(name);
    return name;
  }
  const onPage = (name) => ({
    userId: id(name),
    documents: [{ policy_id: POLICY, version: '1.0' }],
    method: 'consent_page',
  });
  const fromSource = (name, sourceName, time) => {
    const { mirror } = createWriters({ ...parts, source: { ...parts.source, name: sourceName } });
    return mirror.store([{ ...bareAccount(id(name)), ...holding('1.0', time) }]);
  };
  const ago = (minutes) => new Date(world.now() - minutes * 60_000);

  test('no trigger does more than refuse a change', async () => {
    const triggers = await db.query(
      'SELECT DISTINCT proname, prosrc FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid WHERE NOT tgisinternal',
    );
    const onlyRefuses = ({ prosrc }) =>
      /RAISE EXCEPTION/.test(prosrc) &&
      !/\b(INSERT|UPDATE|DELETE|MERGE|TRUNCATE|PERFORM|EXECUTE|CALL)\b|RETURN NULL|NEW\.\w+\s*:?=/i.test(
        prosrc,
      );
    expect(triggers.map(({ proname }) => proname)).toContain('refuse_change');
    expect(triggers.filter((trigger) => !onlyRefuses(trigger)).map(({ proname }) => proname)).toEqual([]);
  });

  const BOTH = ['accepted_terms', 'relay'];
  test.each([
    ['on the page', BOTH, true, (name) => agree(parts, onPage(name))],
    ['on the page with others', BOTH, true, (name) => agreeTogether(parts, [onPage(name)])],
    [
      'through the terms API',
      BOTH,
      true,
      async (name) =>
        acceptUrls(parts, await new PublishedCache(db).fresh(), id(name), [
          `https://example.org/policies/${POLICY}/1.0/en`,
        ]),
    ],
    ['recorded by an admin', BOTH, false, (user) => recordFor(parts, { user, actor })],
    [
      'in a file',
      ['relay'],
      false,
      (name) => importConsent(parts, csv(`user,version\n${name},1.0`), { actor }),
    ],
    [
      'just given in Synapse',
      ['accepted_terms'],
      false,
      (name) => fromSource(name, 'synapse_database', ago(1)),
    ],
    ['given in Synapse long ago', [], false, (name) => fromSource(name, 'synapse_admin_api', ago(61))],
    ['just given in another source', BOTH, false, (name) => fromSource(name, 'sql', ago(1))],
    ['with no time in another source', ['relay'], false, (name) => fromSource(name, 'sql', null)],
  ])('an agreement %s queues %j', async (_way, queues, thanked, add) => {
    const name = await newUser();
    await world.deliver();
    await add(name);
    expect(await entriesOf(db, id(name))).toMatchObject([{ action: 'accept', version: '1.0' }]);
    expect(await world.queuesOf(name)).toEqual(queues);
    expect(await db.query('SELECT answered FROM asks WHERE user_id = $1', [id(name)])).toEqual([
      { answered: thanked },
    ]);
  });

  test.each([
    ['by the user', ['accepted_terms'], (user) => withdraw(parts, { user, method: 'account_page' })],
    ['by an admin', ['accepted_terms'], (user) => withdraw(parts, { user, actor })],
    [
      'in a file',
      [],
      (name) =>
        importConsent(parts, csv(`user,version,action,date\n${name},1.0,withdraw,2025-12-31`), { actor }),
    ],
  ])('a withdrawal %s gets the user asked, and queues %j', async (_way, queues, add) => {
    const name = `user${++users}`;
    await world.store(name, holding('1.0', new Date('2025-01-01')));
    await world.deliver();
    await add(name);
    expect(await world.queuesOf(name)).toEqual(queues);
    expect(await world.deliver()).toEqual([`${name}: ${POLICY} 1.0`]);
  });

  test('a repeat and a dry run queue nothing', async () => {
    const [repeating, planned] = [await newUser(), await newUser()];
    await world.agree(repeating, '1.0');
    await db.query('DELETE FROM jobs');
    await world.agree(repeating, '1.0');
    await importConsent(parts, csv(`user,version\n${planned},1.0`), { actor, dry_run: true });
    expect(await db.query('SELECT FROM jobs')).toEqual([]);
  });

  test('an agreement whose reaction fails is not recorded', async () => {
    const name = await newUser();
    await db.script(`ALTER TABLE jobs ADD CONSTRAINT fault CHECK (key <> '${id(name)}')`);
    await expect(world.agree(name, '1.0')).rejects.toThrow('fault');
    expect(await entriesOf(db, id(name))).toEqual([]);
  });

  test('with the relay and the tag registration off, an agreement takes three statements and queues nothing', async () => {
    const name = await newUser();
    const statements = [];
    const counting = {
      transaction: (work) =>
        db.transaction((sql) =>
          work({ query: (text, ...rest) => (statements.push(text), sql.query(text, ...rest)) }),
        ),
    };
    const { ledger } = createWriters({ ...parts, config: {}, means: undefined });
    await agree({ ...parts, db: counting, ledger }, onPage(name));
    expect(statements).toHaveLength(3);
    expect(await world.queuesOf(name)).toEqual([]);
  });

  /** An account with something in each table that a deactivation empties. Returns a count of those rows. */
  async function signedIn(name) {
    const user = id(name);
    await issueToken(db, user, world.now());
    await db.script(`
      INSERT INTO sessions (id_hash, site, provider, user_id, csrf, checked_at, expires_at)
        VALUES ('${name}', 'account', 'test', '${user}', '', now(), now());
      INSERT INTO signin_links VALUES (${users}, '${user}', 'account', '${name}', '', '', 'en', now());
      INSERT INTO associations VALUES ('email', '${name}', '${user}', '', now());
      INSERT INTO identity_sessions (sid, user_id, channel, medium, address, secret_hash, expires_at)
        VALUES ('${name}', '${user}', 'email', 'email', '${name}', '', now())`);
    const tables = ['terms_tokens', 'sessions', 'signin_links', 'associations', 'identity_sessions'];
    const rows = tables.map((table) => `SELECT FROM ${table} WHERE user_id = $1`).join(' UNION ALL ');
    return async () => (await db.query(rows, [user])).length;
  }

  test('an account file says who is suspended, locked or ignoring, and an empty cell changes nothing', async () => {
    const name = await newUser();
    const manual = { ...parts, source: { lists: false } };
    const give = (cells) =>
      importAccounts(manual, csv(`user,Suspended,locked,ignores_notices\n${name},${cells}`), {});
    await give('yes,t,1');
    await give(',no,');
    await expect(give('perhaps,,')).rejects.toThrow('yes or no');
    const query = 'SELECT suspended, locked, ignores_notices FROM accounts WHERE user_id = $1';
    expect(await db.query(query, [id(name)])).toEqual([
      { suspended: true, locked: false, ignores_notices: true },
    ]);
  });

  test.each([
    ['a second look at the source', (name, deactivated) => world.store(name, { deactivated })],
    [
      'a sweep of the source',
      (name, deactivated) => {
        const slice = async () => ({ accounts: [{ ...bareAccount(id(name)), deactivated }], next: null });
        const source = { ...parts.source, slice, newest: async () => [] };
        return watchAccounts({ ...parts, source, config: { accounts: { poll_interval: 0 } }, onListed() {} });
      },
    ],
    [
      'an account import',
      (name, deactivated) =>
        importAccounts(
          { ...parts, source: { lists: false } },
          csv(`user,deactivated\n${name},${deactivated}`),
          {},
        ),
    ],
  ])(
    'deactivation by %s signs the user out, and reactivation takes up their work again',
    async (_way, setDeactivated) => {
      const [name, bystander] = [await newUser(), await newUser()];
      const rowsOfBystander = await signedIn(bystander);
      users++;
      const rows = await signedIn(name);
      await world.deliver();
      await db.query('UPDATE asks SET open = false');
      await db.query(`INSERT INTO rooms (room_id, user_id) VALUES ($1, $2)`, [`!${name}`, id(name)]);
      await setDeactivated(name, false);
      expect([await rows(), await world.queuesOf(name)]).toEqual([5, []]);

      await setDeactivated(name, true);
      expect([await rows(), await rowsOfBystander(), await world.queuesOf(name)]).toEqual([0, 5, []]);

      await setDeactivated(name, false);
      expect([await rows(), await world.queuesOf(name)]).toEqual([0, ['invite_back', 'link_check', 'relay']]);
      expect(await db.query('SELECT user_id FROM asks WHERE open')).toEqual([{ user_id: id(name) }]);
    },
  );

  test('an account that the source does not find is not taken for deactivated', async () => {
    const name = await newUser();
    const rows = await signedIn(name);
    world.listed.delete(id(name));
    const { accounts, unlisted } = await parts.mirror.refresh([id(name)]);
    expect([accounts.get(id(name)).deactivated, unlisted.has(id(name)), await rows()]).toEqual([
      false,
      true,
      5,
    ]);
  });

  test("Synapse's own notice is noted when it is new, and not when it is from before Herald", async () => {
    const toldAt = async () => (await readTakeoverStatus(db, world.now())).synapse_told_at;
    await world.store('old', { told_version: '1.0', created_at: new Date('2020-01-01') });
    await world.store('old', { told_version: '1.0', email: 'old@example.org' });
    expect(await toldAt()).toBeNull();
    await world.store('old', { told_version: '2.0' });
    const first = await toldAt();
    await world.store('new', { told_version: '2.0', created_at: new Date(Date.now() + 1000) });
    expect(Date.parse(await toldAt())).toBeGreaterThan(Date.parse(first));
  });

  test("erasing removes a person's jobs", async () => {
    const name = await newUser();
    await world.agree(name, '1.0');
    await world.store(name, { deactivated: true });
    expect((await eraseAccount(parts, name, { actor })).removed).toMatchObject({ jobs: 2 });
    expect(await world.queuesOf(name)).toEqual([]);
  });
});
