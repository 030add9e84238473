import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { cutsLinks } from '../../src/core/accounts/sources/admin-query.ts';
import { connectReadOnly } from '../../src/core/accounts/sources/read-only.ts';
import { SqlSource } from '../../src/core/accounts/sources/sql.ts';
import { whoIsBehind } from '../../src/core/consent/index.ts';
import { entriesOf } from '../../src/core/ledger/ledger.ts';
import { readLink, readPublications } from '../../src/core/ledger/sign-up-links.ts';
import { checkSignUpLinks } from '../../src/doctor/sign-up-links.ts';
import { targetOf } from '../../src/core/policies/versions/urls.ts';
import { configWith } from '../fixtures/policy-folder.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { queryPostgres } from '../harness/postgres.ts';
import { consentWorld, id } from './consent-world.ts';
import { publish, serve } from './page-world.ts';

const [postgres] = databases;
const BASE = 'https://example.org/herald/';
const POLICY = `${BASE}policies/privacy_policy`;
const [BEFORE_HERALD, BEFORE_PUBLICATION, AFTER] = ['2025-01-01', '2025-12-15', '2026-06-01'];

const DOCUMENTED = parse(/```yaml\n(accounts:[^`]+)/.exec(readFileSync('docs/guides/mas.md', 'utf8'))[1])
  .accounts.query;
const RELEASED = `SELECT u.username AS user_id, u.created_at AS creation_ts, u.is_guest,
       u.deactivated_at IS NOT NULL AS deactivated,
       split_part(split_part(t.terms_url, '/policies/', 2), '/', 1) AS policy_id,
       split_part(split_part(t.terms_url, '/policies/', 2), '/', 2) AS consent_version,
       t.created_at AS consent_ts
FROM users u LEFT JOIN user_terms t ON t.user_id = u.user_id
  AND starts_with(t.terms_url, '${BASE}policies/')`;

/** By user: the link, the version that it is an agreement to, and when it was accepted. */
const SIGN_UPS = {
  plain: [`${POLICY}/2.0`, '2.0'],
  language: [`${POLICY}/2.0/en`, '2.0'],
  query: [`${POLICY}/2.0?lang=en`, '2.0'],
  fragment: [`${POLICY}/2.0#terms`, '2.0'],
  slash: [`${POLICY}/2.0/`, '2.0'],
  encoded: [`${BASE}policies/privacy%5Fpolicy/2%2E0`, '2.0'],
  older: [`${POLICY}/1.0`, '1.0'],
  inherited: [`${POLICY}/1.0`, '1.0', BEFORE_HERALD],
  unpublished: [`${POLICY}/3.0`],
  scheduled: [`${POLICY}/4.0`],
  early: [`${POLICY}/2.0`, undefined, BEFORE_PUBLICATION],
  earlyfirst: [`${POLICY}/1.0`, undefined, BEFORE_PUBLICATION],
  earliest: [`${POLICY}/2.0`, undefined, BEFORE_HERALD],
  mistyped: [`${BASE}policies/privacy-policy/2.0`],
  untranslated: [`${POLICY}/2.0/fr`],
  deeper: [`${POLICY}/2.0/en/more`],
  broken: [`${POLICY}/2.0%00`],
  unversioned: [POLICY],
  unprefixed: ['https://example.org/policies/privacy_policy/2.0'],
  elsewhere: ['https://other.example/herald/policies/privacy_policy/2.0'],
};

let masUrl, readOnly;
beforeAll(async () => {
  masUrl = await postgres.emptyLocation();
  readOnly = connectReadOnly(masUrl, silentLog);
  await queryPostgres(
    masUrl,
    `CREATE TABLE users (user_id text, username text, created_at timestamptz, deactivated_at timestamptz, is_guest boolean);
     CREATE TABLE user_terms (user_id text, terms_url text, created_at timestamptz)`,
  );
  for (const [name, [url, , at = AFTER]] of Object.entries(SIGN_UPS)) {
    await queryPostgres(
      masUrl,
      'WITH u AS (INSERT INTO users VALUES ($1, $1, $3)) INSERT INTO user_terms VALUES ($1, $2, $3)',
      [name, url, `${at}T00:00:00Z`],
    );
  }
});
afterAll(() => readOnly?.close());

/** A Herald set up on 1 December 2025, which published 1.0 and 2.0 a month later. */
async function installation(open) {
  const db = await open();
  await db.query(`UPDATE migrations SET applied_at = '2025-12-01'`);
  const world = await consentWorld(db);
  for (const version of ['1.0', '2.0']) await world.publish(version);
  await publish(db, 'privacy_policy', '4.0', { en: 'Later' }, { scheduled_for: new Date('2099-01-01') });
  async function sweep(query) {
    const { accounts } = await new SqlSource(readOnly, query, 'example.org', undefined, BASE).slice('', 100);
    for (const account of accounts) world.listed.set(account.user_id, account);
    await world.poll();
  }
  const ledgerOf = async (name) =>
    (await entriesOf(db, id(name))).map(({ action, version, method }) => `${action} ${version} ${method}`);
  return { db, world, sweep, ledgerOf };
}

describe.each(databases)('sign-up links on $name', ({ open }) => {
  test.each([
    ['documented', DOCUMENTED],
    ['released', RELEASED],
  ])('the %s query gives an agreement only where the link showed a text', async (_name, query) => {
    const { world, sweep, ledgerOf } = await installation(open);
    await sweep(query);
    for (const [name, [, version]] of Object.entries(SIGN_UPS))
      expect([name, await ledgerOf(name)]).toEqual([name, version ? [`accept ${version} sql`] : []]);
    const behind = Object.keys(SIGN_UPS).filter((name) => SIGN_UPS[name][1] !== '2.0');
    expect((await world.deliver()).sort()).toEqual(
      behind.map((name) => `${name}: privacy_policy 2.0`).sort(),
    );
  });

  test('what the first release took from links is corrected once, and later agreements stand', async () => {
    const { db, world, sweep, ledgerOf } = await installation(open);
    const taken = (version, day = AFTER) => ({ policy_id: null, version, happened_at: new Date(day) });
    world.list('unpublished', { agreements: [taken('3.0')] });
    world.list('query', { agreements: [taken('2.0?lang=en')] });
    world.list('plain', { agreements: [taken('2.0')] });
    world.list('elsewhere', { agreements: [taken('2.0')] });
    world.list('scheduled', { agreements: [taken('4.0'), taken('2.0', '2026-07-01')] });
    const names = ['unpublished', 'query', 'plain', 'elsewhere', 'scheduled'];
    await world.poll();
    await sweep(DOCUMENTED);
    await sweep(DOCUMENTED.replace('u.is_guest', "'Renamed' AS display_name"));

    expect(await ledgerOf('unpublished')).toEqual(['accept 3.0 sql', 'withdraw 3.0 link_to_no_text']);
    expect(await ledgerOf('query')).toEqual(['accept 2.0?lang=en sql', 'accept 2.0 sql']);
    expect([...(await whoIsBehind(db, names.map(id))).keys()]).toEqual([id('unpublished')]);
    const asked = (await world.deliver()).filter((line) => names.includes(line.split(':')[0]));
    expect(asked).toEqual(['unpublished: privacy_policy 2.0']);
  });
});

describe('doctor', () => {
  let publications;
  beforeAll(async () => {
    publications = await readPublications((await installation(postgres.open)).db);
  });
  async function examine(query) {
    const homeserver = {
      url: 'http://127.0.0.1',
      registration: { as_token: '', sender_localpart: 'notices' },
    };
    const accounts = { source: 'sql', database_url: masUrl, query };
    const config = { ...configWith({}), homeserver, accounts, public_baseurl: BASE };
    return (await checkSignUpLinks(config, publications, silentLog))[0];
  }

  test.each([DOCUMENTED, RELEASED, DOCUMENTED.replace('t.created_at', 'extract(epoch FROM t.created_at)')])(
    'names each link to no text, with its count and the fix (%#)',
    async (query) => {
      const { level, message, fix } = await examine(query);
      expect(level).toBe('warning');
      expect(message.split('\n')).toEqual(
        expect.arrayContaining([
          `${POLICY}/3.0, 1 sign-up: no agreement, as Herald never published that version`,
          `${POLICY}/4.0, 1 sign-up: no agreement, as that version is only scheduled`,
          `${POLICY}/2.0, 2 sign-ups: no agreement, as that version was published only after they signed up`,
          `${POLICY}/2.0, 1 sign-up: an agreement to 2.0 of privacy_policy`,
          `${BASE}policies/privacy-policy/2.0, 1 sign-up: no agreement, as Herald has no such policy`,
          expect.stringMatching(/1\.0, 1 sign-up: an agreement to 1\.0 .* on trust/),
        ]),
      );
      expect(fix).toContain(`${POLICY}/2.0,`);
    },
  );

  test("warns of another site's link only while it is the latest", async () => {
    const only = (names) => `${DOCUMENTED} WHERE username = ANY ('{${names}}')`;
    expect((await examine(only('elsewhere,inherited'))).level).toBe('warning');
    const earlier = only('elsewhere,plain').replace(
      't.created_at',
      "t.created_at - interval '1 day' * (username = 'elsewhere')::integer",
    );
    expect((await examine(earlier)).level).toBe('ok');
  });

  test('fails on a query that cuts up the link in a way of its own, and not on one that matches it whole', async () => {
    const cutting = "SELECT user_id, substring(terms_url FROM '[0-9.]+$') AS consent_version FROM user_terms";
    expect(await examine(cutting)).toMatchObject({
      level: 'failure',
      fix: expect.stringContaining('consent_url'),
    });
    expect(cutsLinks("SELECT user_id, '1.0' AS consent_version FROM user_terms WHERE terms_url = 'x'")).toBe(
      false,
    );
  });
});

test('a link with a version is an agreement exactly when the page shows a text', async () => {
  const db = await postgres.open();
  const base = new URL('..', await serve(db, { 'en/1.0.md': 'Text', 'pt-BR/1.0.md': 'Texto' })).href;
  const publications = await readPublications(db);
  const endings =
    '1.0 1.0/ 1.0// 1.0/en 1.0/en/ 1.0/EN 1.0/pt_br 1.0/pt 1.0?lang=fr 1%2E0 1.0%2Fen 1.0%20 1.0% 1 v1.0';
  const paths = [
    ...endings.split(' ').map((ending) => `policies/privacy_policy/${ending}`),
    ...[
      'policies/Privacy_Policy/1.0',
      'Policies/privacy_policy/1.0',
      '_matrix/consent?v=1.0',
      '_matrix/consent?v=3',
    ],
  ];
  for (const path of paths) {
    const link = { target: targetOf(base + path, base), happened_at: new Date('2027-01-01') };
    expect([path, 'version' in readLink(link, publications)]).toEqual([path, (await fetch(base + path)).ok]);
  }
});
