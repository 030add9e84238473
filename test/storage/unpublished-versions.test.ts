import { beforeAll, describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { listAccounts } from '../../src/core/consent/account-list.ts';
import { previewAsking } from '../../src/core/consent/asking/preview.ts';
import { requirementOf, whoIsBehind } from '../../src/core/consent/behind.ts';
import { policyStatus } from '../../src/core/consent/status.ts';
import { readVersionReport } from '../../src/api/versions.ts';
import { readAcceptance } from '../../src/web/console/overview/acceptance.ts';
import { migrate, readMigrations } from '../../src/db/migrate.ts';
import { connectDatabase } from '../../src/db/open.ts';
import { checkVersions } from '../../src/doctor/versions.ts';
import { compareConfigured } from '../../src/core/policies/configured/publish.ts';
import { isNewer, numberingOf, versionKey } from '../../src/core/policies/versions/order.ts';
import { markdownDraft } from '../fixtures/policy-folder.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { consentWorld, id } from './consent-world.ts';

const words = (text) => text.split(' ').filter(Boolean);

/** The required version, the unpublished ones that count for it, and those that do not. */
const CASES = [
  [
    '2.0',
    '2.1 2.10 2.0.1 2.0.10 3.0 10.0 v2.0 V2.1',
    '1.9 2 3 99 2018 2018.05 2018-05-25 2018.5.25 20180525 1527206400 25.05.2018 25.5.18 18.04 2-1 ' +
      'v3-draft 2.0-rc1 2.0?lang=en tos-3.0 draft 9f86d08 1234567 ３.０',
  ],
  ['2', '3 99 v3', '1 2.1 2018 3a'],
  ['2024', '2025', '2023 2025-01-01 9999 2.0'],
  ['2024.05', '2024.11 2025-1', '2024.04 2025 2025-01-01 06.2024'],
  ['2024-05-25', '2025-01-01 2025.1.1', '2018-05-25 20250101 2025 2.0 9999.0 26-05-2024'],
  ['20240525', '20250101', '20180525 25052025 20122012 2025-01-01'],
  ['01.01.2024', '', '25.05.2018 02.01.2024 2.0 2025-01-01'],
  ['tos-2', 'tos-3 TOS-10', 'tos-1 3 use-3'],
  ['spring', '', 'summer 1.0'],
  ['2.0-rc1', '', '2.0-rc2 2.0'],
].map(([required, counting, others]) => [required, words(counting), words(others)]);

describe.each(databases)('unpublished versions on $name', ({ open }) => {
  let db, world;
  beforeAll(async () => {
    world = await consentWorld((db = await open()));
  });

  test.each(CASES)('every count and list agrees on who has met %s', async (required, counting, others) => {
    const policy_id = `policy-${required}`;
    const held = [...counting, ...others];
    const holder = (version) => `${required}-${held.indexOf(version)}`;
    for (const version of held) world.list(holder(version), { agreements: [{ policy_id, version }] });
    await world.poll();
    const { behind } = await previewAsking(
      { db, config: {}, consentContent: {} },
      { policy_id, version: required, asks: true },
    );
    await world.publish(required, { policy_id });

    const ids = (versions) => versions.map((version) => id(holder(version))).sort();
    const owing = [...(await whoIsBehind(db, ids(held))).values()]
      .flat()
      .filter((each) => each.policy_id === policy_id);
    expect(owing.map(({ user_id }) => user_id).sort()).toEqual(ids(others));
    const { items } = await listAccounts(db, { limit: 999, accepted: policy_id });
    expect(items.map(({ user_id }) => user_id).sort()).toEqual(ids(counting));
    const { counts } = await policyStatus(db, policy_id, world.now());
    const chart = await readAcceptance(db, await requirementOf(db, policy_id), world.now());
    expect([counts.accepted, chart.accepted, counts.accounts - behind]).toEqual(
      Array(3).fill(counting.length),
    );
  });

  test.each([
    ['2.0', '2018-05-25', 0],
    ['2.0', '2.0', 0],
    ['2.0', '1.9', 0],
    ['2.0', '2.1', 1],
    ['2018-05-25', '2.0', 1],
    ['2018-05-25', '2018-05-25', 0],
    ['1.0', '2.0', 1],
    ['2.0', '1.0', 0],
  ])('after withdrawing from %s, an undated %s adds %i agreements', async (withdrawn, version, added) => {
    const policy_id = `withdrawn-${withdrawn}-${version}`;
    for (const each of ['1.0', '2.0']) await world.publish(each, { policy_id });
    await db.query(
      `INSERT INTO ledger (user_id, policy_id, action, version, version_key, method, happened_at, recorded_at)
       VALUES ($1, $2, 'withdraw', $3, $4, 'admin', $5, $5)`,
      [id('ann'), policy_id, withdrawn, versionKey(withdrawn), world.now()],
    );
    const agreement = { user_id: id('ann'), policy_id, version, method: 'sql' };
    const origin = { kind: 'source', now: world.now() };
    expect(await world.ledger.add(db, origin, [{ ...agreement, action: 'accept' }])).toHaveLength(added);
  });

  test('SQL and TypeScript agree on numbering and order', async () => {
    const published = ['2.0', '2024-01-01', '1.0'];
    for (const each of published) await world.publish(each, { policy_id: 'twins' });
    const piece = fc.constantFrom(...words('1 2 05 18 25 100 2018 20180525 . . . - / v V tos- rc é İ'), '\n');
    const version = fc.oneof(
      fc.constantFrom(...published, ...CASES.flat(2)),
      fc.array(piece, { minLength: 1, maxLength: 5 }).map((pieces) => pieces.join('')),
    );
    const pairs = fc.sample(fc.tuple(version, version), { seed: 7448, numRuns: 1500 });
    const column = (index, map = String) => pairs.map((pair) => map(pair[index]));
    const rows = await db.query(
      `SELECT one, other, coalesce(one ~* numbering_of(other), false) AS alike,
         is_newer('twins', one, one_key, other, other_key) AS newer
       FROM unnest($1::text[], $2::text[], $3::text[], $4::text[]) AS p (one, one_key, other, other_key)`,
      [column(0), column(0, versionKey), column(1), column(1, versionKey)],
    );
    expect(rows).toEqual(
      pairs.map(([one, other]) => ({
        one,
        other,
        alike: numberingOf(other)?.test(one) ?? false,
        newer: isNewer(one, other, published),
      })),
    );
  });

  test('doctor lists them with counts, and warns until their holders have accepted a published one', async () => {
    const db = await open();
    const world = await consentWorld(db);
    const finding = async () =>
      (await checkVersions({ accounts: {} }, () => readVersionReport(db), silentLog))[0];
    const held = { ann: '2018-05-25', bob: '2018-05-25', cy: '2.1', di: '1.0', ed: '2.0' };
    for (const [name, agreed] of Object.entries(held)) world.list(name, { agreed });
    await world.poll();
    await world.publish('2.0');
    const { level, message } = await finding();
    expect([level, ...message.split('\n').slice(1)]).toEqual([
      'warning',
      '"2018-05-25" of "privacy_policy", 2 accounts: does not count, as it is not numbered like 2.0; 2 yet to accept 2.0',
      '"1.0" of "privacy_policy", 1 account: does not count, as it is older than 2.0; 1 yet to accept 2.0',
      '"2.1" of "privacy_policy", 1 account: counts for 2.0',
    ]);

    for (const name of ['ann', 'bob', 'cy']) world.list(name, { agreed: '2.0' });
    await world.poll();
    expect(await finding()).toMatchObject({ level: 'ok', message: expect.stringContaining('2018-05-25') });
  });
});

test('whoever the first release took for up to date is asked once after the upgrade', async () => {
  const db = await connectDatabase(await databases[0].emptyLocation(), silentLog);
  try {
    await migrate(db, readMigrations().slice(0, 12));
    // The rows that it wrote: a notice about `terms` has gone to cy, and the relay has given up on ann.
    await db.script(`
      UPDATE consent_rules SET send_notices = true;
      INSERT INTO accounts (user_id) SELECT '@' || name || ':example.org' FROM unnest('{ann,bob,cy,di}'::text[]) name;
      INSERT INTO policy_versions (policy_id, version, version_key, name, default_language, sha256, published_at)
        SELECT id, '2.0', '${versionKey('2.0')}', id, 'en', '', '2025-01-01' FROM unnest('{privacy_policy,terms}'::text[]) id;
      INSERT INTO notices (kind, policy_id, version, standing, created_at)
        SELECT 'consent', policy_id, version, true, published_at FROM policy_versions ORDER BY position;
      INSERT INTO ledger (user_id, policy_id, action, version, version_key, method, happened_at, recorded_at)
        SELECT user_id, 'terms', 'accept', '2.0', '${versionKey('2.0')}', 'sql', now(), now() FROM accounts;
      INSERT INTO deliveries (notice_id, user_id, state, priority, turn)
        VALUES (2, '${id('cy')}', 'sent', 1, 2), (1, '${id('di')}', 'sent', 1, 1);
      INSERT INTO asks (user_id, notice_id, asked_at, reminded_at, email_from)
        SELECT user_id, notice_id, '2025-02-01', '2025-02-01', '2025-02-01' FROM deliveries`);
    const held = { ann: '2018-05-25', bob: '2.1', cy: '2018-05-25', di: '99' };
    for (const [name, version] of Object.entries(held)) {
      await db.query(
        `INSERT INTO ledger (user_id, policy_id, action, version, version_key, method, happened_at, recorded_at)
         VALUES ($1, 'privacy_policy', 'accept', $2, $3, 'synapse_database', now(), now())`,
        [id(name), version, versionKey(version)],
      );
    }
    await db.query(
      `INSERT INTO relays (user_id, waiting_since, problem) VALUES ($1, now(), 'holds a newer version')`,
      [id('ann')],
    );
    expect(await db.query('SELECT FROM outstanding')).toEqual([]);
    // What doctor reads before the first start.
    expect((await readVersionReport(db)).unpublished).toHaveLength(3);
    expect(await compareConfigured(db, markdownDraft('1.0'))).toBe('older');

    await migrate(db);
    const world = await consentWorld(db);
    for (const [name, agreed] of Object.entries(held)) world.list(name, { agreed });
    await world.queueAll();
    expect((await world.deliver()).sort()).toEqual(['ann: privacy_policy 2.0', 'cy: privacy_policy 2.0']);
    await world.poll();
    await world.queueAll();
    expect(await world.deliver()).toEqual([]);
  } finally {
    await db.close();
  }
});
