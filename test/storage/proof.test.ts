import { Readable } from 'node:stream';
import { beforeEach, describe, expect, test } from '@jest/globals';
import { eraseAccount } from '../../src/core/accounts/erase.ts';
import { listGroup, policyStatus } from '../../src/core/consent/index.ts';
import { agree } from '../../src/core/ledger/agree.ts';
import { entriesOf } from '../../src/core/ledger/ledger.ts';
import { CUT_OFF, formatExport } from '../../src/core/ledger/export-format.ts';
import { pagesOfEntries, readFilter } from '../../src/core/ledger/export.ts';
import { importConsent } from '../../src/core/ledger/import/import.ts';
import { recordFor, withdraw as withdrawFor } from '../../src/core/ledger/on-behalf.ts';
import { adopt } from '../../src/core/rooms/store.ts';
import { readTables } from '../../src/db/catalogue.ts';
import { databases } from '../harness/databases.ts';
import { consentWorld, id } from './consent-world.ts';

const POLICY = 'privacy_policy';
const actor = 'ops';

describe.each(databases)('proof on $name', ({ open }) => {
  let db, world, parts;
  async function begin() {
    await db?.close();
    world = await consentWorld((db = await open()));
    parts = { ...world, db, serverName: 'example.org', clock: world.now, wake() {} };
    await world.publish('1.10');
  }
  beforeEach(begin);

  const arrive = async (accounts) => {
    for (const [name, fields] of Object.entries(accounts)) world.list(name, fields);
    await world.poll();
  };
  const load = (text, options = {}) =>
    importConsent(parts, { name: 'in.csv', bytes: Buffer.from(text) }, { actor, ...options });
  const exported = async (query = {}) =>
    (
      await Readable.from(
        formatExport(pagesOfEntries(db, await readFilter(db, query, 'example.org')), 'csv'),
      ).toArray()
    ).join('');
  const withdraw = (user) => withdrawFor(parts, { user, actor, policy: POLICY });
  const behindOn = async (name) =>
    (await db.query('SELECT version FROM accounts_behind WHERE user_id = $1', [id(name)])).map(
      ({ version }) => version,
    );

  test('an undated agreement to a later version counts after a withdrawal, however the two would sort', async () => {
    await world.publish('spring');
    await arrive({ user: { agreed: 'spring' } });
    await withdraw('user');
    await world.publish('autumn');
    await arrive({ user: { agreed: 'autumn' } });
    expect(await behindOn('user')).toEqual([]);
  });

  test('agreeing again counts at once, though the withdrawn agreement was dated ahead', async () => {
    const happened_at = new Date(world.now().getTime() + 3_600_000);
    await arrive({ user: { agreements: [{ policy_id: null, version: '1.10', happened_at }] } });
    expect((await withdraw('user')).behind).toBe(true);
    const documents = [{ policy_id: POLICY, version: '1.10' }];
    await agree(parts, { userId: id('user'), documents, method: 'account_page' });
    expect(await behindOn('user')).toEqual([]);
  });

  test('a withdrawal brings a notice to someone who was only ever asked about another policy', async () => {
    await arrive({ user: { agreed: '1.10' } });
    await world.publish('1', { policy_id: 'terms' });
    expect(await world.deliver()).toEqual(['user: terms 1']);
    await withdraw('user');
    expect(await world.deliver()).toEqual(['user: privacy_policy 1.10, terms 1']);
  });

  async function listed(standing) {
    const names = [];
    for (let from = ''; from !== null;) {
      const page = await listGroup(db, POLICY, { standing, from, limit: 1 }, world.now());
      names.push(...page.items.map(({ user_id }) => user_id.slice(1, -12)));
      from = page.next;
    }
    return names;
  }
  async function tablesHolding(text) {
    const holding = [];
    for (const { name } of await readTables(db)) {
      if ((await db.query(`SELECT FROM ${name} t WHERE strpos(t::text, $1) > 0`, [text])).length > 0)
        holding.push(name);
    }
    return holding.sort();
  }

  test('the counts add up, match their lists, and a new version asks again but lifts no deadline', async () => {
    await arrive({
      yes: { agreed: '1.10' },
      old: { agreed: '1.9' },
      no: {},
      bot: { kind: 'bot' },
      gone: { deactivated: true, agreed: '1.10' },
    });
    await world.deliver();
    await arrive({ late: {} });
    await db.query(`UPDATE policy_versions SET deadline = '2026-01-02Z'`);
    expect(await listed('overdue')).toEqual([]);
    expect((await policyStatus(db, POLICY, world.now())).counts.overdue).toBe(0);
    world.passDays(2);
    const lists = {
      accepted: ['yes'],
      asked: ['no', 'old'],
      not_yet_asked: ['late'],
      overdue: ['late', 'no', 'old'],
      exempt: ['bot', 'gone'],
    };
    const { counts } = await policyStatus(db, POLICY, world.now());
    expect(counts.accounts).toBe(6);
    for (const [standing, names] of Object.entries(lists)) {
      expect([standing, counts[standing], await listed(standing)]).toEqual([standing, names.length, names]);
    }
    await world.publish('2');
    expect((await policyStatus(db, POLICY, world.now())).counts).toMatchObject({
      asked: 0,
      not_yet_asked: 4,
      overdue: 3,
    });
  });

  test('a withdrawal gets the user asked, and only a new agreement in the source undoes it', async () => {
    const at = (happened_at) => ({ agreements: [{ policy_id: null, version: '1.10', happened_at }] });
    // The source's clock runs ahead.
    const ahead = at(new Date('2026-01-01T00:01Z'));
    await arrive({ dated: ahead, undated: at(null) });
    for (const user of ['dated', 'undated']) {
      expect(await withdrawFor(parts, { user, actor })).toMatchObject({ added: true, behind: true });
      expect(await withdrawFor(parts, { user, actor })).toMatchObject({ added: false });
    }
    expect(await world.deliver()).toHaveLength(2);
    world.passDays(1);
    await arrive({ dated: { ...ahead, email: 'a@b' }, undated: { ...at(null), email: 'a@b' } });
    expect(await listed('accepted')).toEqual([]);
    await arrive({ dated: at(world.now()) });
    expect(await listed('accepted')).toEqual(['dated']);
  });

  test('an entry by hand names its actor, is added once, and is refused if it makes no sense', async () => {
    await arrive({ ann: {} });
    const ann = { user: 'ann', actor };
    await expect(withdrawFor(parts, ann)).rejects.toThrow('nothing to withdraw');
    await expect(recordFor(parts, { ...ann, version: '1.1' })).rejects.toThrow('no published version "1.1"');
    await expect(recordFor(parts, { ...ann, at: '2027-01-01' })).rejects.toThrow('in the future');
    await recordFor(parts, { ...ann, at: '2025-06-01' });
    await recordFor(parts, { ...ann, at: '2025-06-01' });
    await recordFor(parts, ann);
    await expect(withdrawFor(parts, { ...ann, at: '2025-05-31' })).rejects.toThrow('no such agreement');
    expect(await entriesOf(db, id('ann'))).toMatchObject([
      { version: '1.10', method: 'admin', actor, happened_at: new Date('2025-06-01') },
    ]);
    expect(await world.deliver()).toEqual([]);
  });

  test('an export reads back unchanged, withdrawals included, however it was sorted', async () => {
    await arrive({
      ann: { agreed: '1.10' },
      bob: { agreed: '=1+1;@x,"y"' },
      cy: { agreed: '1.1' },
      odd: { agreed: 'a\x01' },
    });
    await withdrawFor(parts, { user: 'ann', actor: '-ops' });
    const ledger = () =>
      db.query(
        'SELECT user_id, policy_id, action, version, method, actor, happened_at FROM ledger ORDER BY id',
      );
    const [before, text] = [await ledger(), await exported()];
    expect(text).toContain(`,'@ann:example.org,${POLICY},withdraw,'1.10,,,admin,'-ops,`);
    expect((await exported({ user: 'ann', since: '2026-01-01' })).trim().split('\n')).toHaveLength(3);
    expect((await exported({ since: '2026-01-02' })).trim()).toMatch(/^id,.*imported_by$/);
    expect(await load(text)).toMatchObject({ agreements: 0, withdrawals: 0, known: 4 });

    await begin();
    await expect(load(`${text}${CUT_OFF}\n`)).rejects.toThrow('line 6: the export was cut off');
    await expect(load(text.replace('action', 'note'))).rejects.toThrow('the action column is missing');
    const [header, ...rows] = text.trim().split('\r\n');
    expect(await load([header, ...rows.reverse()].join('\n'))).toMatchObject({
      agreements: 3,
      withdrawals: 1,
    });
    expect(await ledger()).toEqual(before);
    expect(await db.query('SELECT DISTINCT imported_by FROM ledger')).toEqual([{ imported_by: actor }]);
  });

  test('an import is all or nothing, can be rehearsed and repeated, and asks those it puts behind', async () => {
    await arrive({ ann: { agreed: '1.10' }, bob: {}, cy: {} });
    world.list('unpolled');
    world.passDays(3);
    const undated = { allow_undated: true };
    const good =
      'User;Version;Status;Date\nann;1.10;withdrawn;2026-01-01\nbob;1.10;yes;\nunpolled;1.10;yes;2025-01-01\n';
    for (const [row, message] of [
      ['cy;1.1;yes;', 'line 5: version "1.1" looks like 1.10'],
      ['cy;1,1;yes;', 'looks like 1.10'],
      ['cy;01-Oct;yes;', 'no published version'],
      ['cy;1.10;maybe;', 'mean yes or no?'],
      ['cy;1.10;withdraw;', 'needs a time'],
      ['cy;1.10;yes;2030-01-01', 'in the future'],
      ['@cy:elsewhere.org;1.10;yes;', 'remote user'],
      ['typo;1.10;yes;', 'line 5: There is no account @typo'],
    ]) {
      await expect(load(good + row, undated)).rejects.toThrow(message);
    }
    await expect(load('user,version,withdrawn_at\ncy,1.10,2025-01-01')).rejects.toThrow('withdrawn_at');
    const counts = { agreements: 2, withdrawals: 1, known: 0, still_agreed: [] };
    expect(await load(good, { ...undated, dry_run: true })).toMatchObject(counts);
    expect(await listed('accepted')).toEqual(['ann']);
    expect(await load(good, undated)).toMatchObject(counts);
    expect(await load(good, undated)).toMatchObject({ known: 3 });
    await load('user,version\nann,1.10');
    expect(await listed('accepted')).toEqual(['bob', 'unpolled']);
    expect((await world.deliver()).sort()).toEqual([`ann: ${POLICY} 1.10`, `cy: ${POLICY} 1.10`]);
    expect((await load('user,version,action,date\nbob,1.10,withdraw,2025-01-01')).still_agreed).toEqual([
      id('bob'),
    ]);
  });

  test('a no is counted, and neither records an agreement nor ends one', async () => {
    await arrive({ ann: { agreed: '1.10' }, bob: {}, cy: {}, dee: {} });
    const text = 'user,version,I agree\nann,1.10,No\nbob,1.10,No\ncy,,Yes\ndee,1.10,Yes\ndee,1.10,No';
    for (const dry_run of [true, false]) {
      expect(await load(text, { dry_run })).toMatchObject({
        agreements: 1,
        withdrawals: 0,
        known: 0,
        skipped: { said_no: 3, no_version: 1, no_time: 0 },
        skipped_lines: { said_no: [2, 3, 6], no_version: [4] },
        warnings: [expect.stringContaining('did not agree on line 6')],
      });
    }
    expect(await listed('accepted')).toEqual(['ann', 'dee']);
  });

  test("a dump of Synapse's users keeps old versions, and accounts that the source lacks", async () => {
    await arrive({ ann: {}, bob: {} });
    world.list('unpolled');
    const rows = [
      [id('ann'), '0.9', 0],
      [id('bob'), '', 0],
      [id('unpolled'), '1.10', 0],
      [id('gone'), '1.10', 1],
      [id('absent'), '1.10', 0],
    ];
    expect(await load(['name,consent_version,deactivated', ...rows].join('\n'))).toMatchObject({
      agreements: 4,
      skipped: { no_version: 1 },
      warnings: [
        expect.stringContaining('accounts on line 6.'),
        expect.stringContaining('"0.9" (1)'),
        expect.stringMatching(/no time.*: 4/),
      ],
    });
    expect(await listed('accepted')).toEqual(['unpolled']);
  });

  test('a heading is refused only once it is the name of an account', async () => {
    await arrive({ ann: {} });
    const list = () => load('user\nann', { version: '1.10' });
    expect(await list()).toMatchObject({ agreements: 1 });
    world.list('user');
    await expect(list()).rejects.toThrow('line 1: "user" reads as a title or heading');
    expect(await load('Matrix ID\nuser\nann', { version: '1.10' })).toMatchObject({
      agreements: 1,
      known: 1,
    });

    // A homeserver that has a profile for any name.
    world.source.lookUp = async (ids) => ids.map((user_id) => ({ user_id }));
    expect(await load('mxid\nann', { version: '1.10' })).toMatchObject({ known: 1 });
  });

  test('erasing leaves the id in no table, and nothing but reactivation brings it back', async () => {
    await arrive({ ann: { agreed: '1.9' }, bob: { agreed: '1.9' } });
    await world.deliver();
    await db.query(`INSERT INTO rooms (room_id, user_id) VALUES ('!a', $1)`, [id('ann')]);
    await db.query(`UPDATE notices SET queue_state = 'scanning', queued_through = $1`, [id('ann')]);
    await db.script(
      `CREATE TABLE newer (user_id text COLLATE "C" REFERENCES accounts); INSERT INTO newer VALUES ('${id('ann')}')`,
    );
    const text = await exported();
    await expect(eraseAccount(parts, 'ann', { actor })).rejects.toThrow('Deactivate it there');
    await expect(eraseAccount(parts, 'typo', { actor })).rejects.toThrow('holds nothing');
    const active = world.listed.get(id('ann'));
    world.list('ann', { agreed: '1.9', deactivated: true });
    await db.query(`UPDATE deliveries SET state = 'sending'`);
    await expect(eraseAccount(parts, 'ann', { actor })).rejects.toThrow('on its way');
    await db.query(`UPDATE deliveries SET state = 'sent'`);
    await eraseAccount(parts, 'ann', { actor, dry_run: true });
    expect(await tablesHolding('@ann')).toEqual(
      expect.arrayContaining(['accounts', 'asks', 'deliveries', 'ledger', 'newer', 'notices', 'rooms']),
    );

    await eraseAccount(parts, 'ann', { actor });
    await world.poll();
    // A slice that was read before the deactivation, and a room that Herald had not seen.
    await world.mirror.store([active]);
    await adopt(db, { room_id: '!b', user_id: id('ann'), membership: 'invite', ts: 1 }, new Date(), {
      vetted: false,
    });
    expect(await load(text)).toMatchObject({ erased: 1, known: 1 });
    expect(await tablesHolding('@ann')).toEqual([]);
    expect(await db.query('SELECT room_id FROM rooms WHERE retired ORDER BY 1')).toEqual([
      { room_id: '!a' },
      { room_id: '!b' },
    ]);
    await expect(db.query('DELETE FROM ledger')).rejects.toThrow('append-only');
    await expect(world.mirror.require('ann')).rejects.toThrow('was erased');

    await arrive({ ann: {} });
    expect(await world.deliver()).toEqual([`ann: ${POLICY} 1.10`]);
  });
});
