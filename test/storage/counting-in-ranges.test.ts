import { beforeAll, describe, expect, test } from '@jest/globals';
import { listAccounts } from '../../src/core/consent/account-list.ts';
import { agree } from '../../src/core/ledger/agree.ts';
import { previewAsking } from '../../src/core/consent/asking/preview.ts';
import { requirementOf } from '../../src/core/consent/behind.ts';
import { listGroup, policyStatus } from '../../src/core/consent/status.ts';
import { readAcceptance } from '../../src/web/console/overview/acceptance.ts';
import { ROWS_PER_RANGE } from '../../src/db/ranges.ts';
import { analyzeGrownTables } from '../../src/db/statistics.ts';
import { countAudience } from '../../src/core/notices/audience.ts';
import { listDeliveries, reportOn } from '../../src/core/notices/report.ts';
import { readCounts } from '../../src/integrations/monitoring/counts.ts';
import { databases } from '../harness/databases.ts';
import { consentWorld, id } from './consent-world.ts';

const POLICY = 'privacy_policy';
const USERS = 2 * ROWS_PER_RANGE + 20;
const user = (number) => id(String(number).padStart(5, '0'));

// Of every ten users, one is deactivated, four have agreed, and two have a failed delivery.
describe.each(databases)('counts over many users on $name', ({ name: driver, open }) => {
  const tenths = (count) => (USERS / 10) * count;
  let db, world;
  beforeAll(async () => {
    world = await consentWorld((db = await open()));
    await world.publish('1.0');
    const users = `(SELECT '@' || lpad(n::text, 5, '0') || ':example.org' AS id, n % 10 AS tenth
                    FROM generate_series(1, ${USERS}) n) users`;
    await db.script(
      `INSERT INTO accounts (user_id, deactivated) SELECT id, tenth = 0 FROM ${users};
       INSERT INTO ledger (user_id, policy_id, action, version, version_key, method, happened_at, recorded_at)
       SELECT id, policy_id, 'accept', version, version_key, 'sql', published_at, published_at
       FROM policy_versions, ${users} WHERE tenth BETWEEN 1 AND 4;
       INSERT INTO deliveries (notice_id, user_id, priority, turn, state, reason_code, reason_detail)
       SELECT 1, id, 1, 1, CASE WHEN tenth > 7 THEN 'failed' ELSE 'sent' END,
         CASE WHEN tenth > 7 THEN 'other_error' END, CASE WHEN tenth > 7 THEN 'refused' END
       FROM ${users}`,
    );
    await analyzeGrownTables(db);
  });

  test('each user is counted once', async () => {
    const [behind, accepted] = [tenths(5), tenths(4)];
    expect(await readCounts(db)).toMatchObject({
      accounts: { total: USERS, deactivated: tenths(1), exempt: 0 },
      policies: [{ accepted, behind }],
      deliveries: { sent: tenths(8), failed: tenths(2), queued: 0 },
      setbacks: [{ state: 'failed', reason: 'refused', count: tenths(2) }],
    });
    expect(await reportOn(db, 1)).toMatchObject({ recipients: USERS, reasons: [{ count: tenths(2) }] });
    expect(await readAcceptance(db, await requirementOf(db, POLICY), world.now())).toMatchObject({
      accepted,
      behind,
    });
    const everyone = { users: null, pattern: '%', active_since: null, behind: POLICY };
    expect(await countAudience(db, everyone)).toEqual({ recipients: behind, new_rooms: behind });
    const draft = { policy_id: POLICY, version: '2.0', asks: true };
    expect(await previewAsking({ db, consentContent: {} }, draft)).toMatchObject({ behind: tenths(9) });
  });

  test("a list's page runs on from one range into the next", async () => {
    const [from, limit] = [user(10), tenths(2) - 4];
    const idsIn = ({ items }) => items.map(({ user_id }) => user_id);
    const expected = (wanted, count) =>
      Array.from({ length: USERS }, (_, index) => index + 1)
        .filter((number) => number > 10 && wanted(number % 10))
        .slice(0, count)
        .map(user);
    const failed = await listDeliveries(db, 1, { from, limit, state: 'failed' });
    expect(idsIn(failed)).toEqual(expected((tenth) => tenth > 7, limit));
    expect(failed.next).toBe(idsIn(failed).at(-1));
    const behind = expected((tenth) => tenth > 4, USERS);
    expect(idsIn(await listAccounts(db, { from, limit: USERS, behind: POLICY }))).toEqual(behind);
    const query = { standing: 'not_yet_asked', from, limit: USERS };
    expect(idsIn(await listGroup(db, POLICY, query, world.now()))).toEqual(
      expected((tenth) => tenth > 7, USERS),
    );
  });

  test('a count gives up the one connection between its ranges', async () => {
    const events = [];
    let agreeing;
    const held = {
      ...db,
      async transaction(count) {
        const rows = await db.transaction(count);
        events.push('counted');
        const nothing = { userId: user(1), documents: [], method: 'consent_page' };
        await (agreeing ??= agree({ db, ledger: world.ledger, clock: world.now }, nothing).then(() =>
          events.push('agreed'),
        ));
        return rows;
      },
    };
    expect((await policyStatus(held, POLICY, world.now())).counts.accounts).toBe(USERS);
    // A server has other connections for the page.
    expect(events).toEqual(
      driver === 'embedded' ? ['counted', 'agreed', 'counted', 'counted'] : ['counted', 'agreed'],
    );
  });
});

test('the embedded database analyses a table again once it has grown by half, and not before', async () => {
  const db = await databases.find(({ name }) => name === 'embedded').open();
  async function knownRowsAfterAdding(rows) {
    await db.query('INSERT INTO accounts (user_id) SELECT gen_random_uuid() FROM generate_series(1, $1)', [
      rows,
    ]);
    await analyzeGrownTables(db);
    return (await db.query(`SELECT reltuples FROM pg_class WHERE relname = 'accounts'`))[0].reltuples;
  }
  expect(await knownRowsAfterAdding(4000)).toBe(4000);
  expect(await knownRowsAfterAdding(1000)).toBe(4000);
  expect(await knownRowsAfterAdding(5000)).toBe(10_000);
});
