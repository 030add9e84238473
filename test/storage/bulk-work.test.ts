import { afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import { resumeBulkWrites, unfinishedWrites } from '../../src/core/accounts/bulk-write.ts';
import { eraseAccount } from '../../src/core/accounts/erase.ts';
import { accountImportWriter, importAccounts } from '../../src/core/accounts/import.ts';
import { AccountMirror } from '../../src/core/accounts/mirror.ts';
import { bareAccount } from '../../src/core/accounts/source.ts';
import { agree } from '../../src/core/ledger/agree.ts';
import { consentKinds } from '../../src/core/consent/index.ts';
import { pagesOfEntries } from '../../src/core/ledger/export.ts';
import { consentImportWriter } from '../../src/core/ledger/import/write.ts';
import { importConsent } from '../../src/core/ledger/import/import.ts';
import { writeSetting } from '../../src/db/settings.ts';
import { announce, namedNoticeWriter } from '../../src/core/notices/announce.ts';
import { ACTIONS, control } from '../../src/core/notices/control.ts';
import { announcementKinds } from '../../src/core/notices/kinds.ts';
import { advanceNotices } from '../../src/core/notices/lifecycle.ts';
import { queueNextSlice } from '../../src/core/notices/queueing.ts';
import { reportOn } from '../../src/core/notices/report.ts';
import { databases } from '../harness/databases.ts';
import { consentWorld, id } from './consent-world.ts';

// More than one piece on either database.
const CROWD = 510;
const actor = 'ops';

/** The database, with `beforeTurn` called before each statement or transaction that has the connection to itself. */
function watched(db, { beforeTurn, onStatement = () => {} }) {
  const noting = (sql) => ({
    script: (text) => sql.script(text),
    query: (text, ...rest) => sql.query(text, ...rest).finally(() => onStatement(text)),
  });
  return {
    ...db,
    query: async (...query) => (await beforeTurn(), noting(db).query(...query)),
    transaction: async (work) => (await beforeTurn(), db.transaction((sql) => work(noting(sql)))),
  };
}

/** The database as a process sees it that dies as soon as `hasDied` says so. */
const dying = (db, hasDied) =>
  watched(db, {
    async beforeTurn() {
      if (await hasDied()) throw new Error('the process died');
    },
  });

describe.each(databases)('bulk work on $name', ({ name: driver, open }) => {
  let db, world, parts;
  let crowds = 0;
  beforeAll(async () => {
    world = await consentWorld((db = await open()));
    const kinds = { ...consentKinds({ db, consentContent: {} }), ...announcementKinds({ db, links: {} }) };
    const source = { ...world.source, lists: false, newest: async () => [] };
    await writeSetting(db, 'accounts.watch', { source: source.name, swept_at: world.now() });
    parts = { ...world, db, source, kinds, serverName: 'example.org', clock: world.now, wake() {} };
    await world.publish('1.0');
  });
  afterEach(() => db.query('DELETE FROM deliveries'));

  /** Accounts of one test's own, which Herald knows but has queued nothing for. */
  async function newCrowd() {
    const prefix = `c${++crowds}-`;
    const names = Array.from({ length: CROWD }, (_, index) => prefix + index);
    await db.query('INSERT INTO accounts (user_id) SELECT unnest($1::text[])', [names.map(id)]);
    const count = async (table, condition = 'true') =>
      (await db.query(`SELECT FROM ${table} WHERE user_id LIKE $1 AND ${condition}`, [`@${prefix}%`])).length;
    return { prefix, names, last: names.at(-1), count };
  }
  const csv = (header, rows) => ({ name: 'in.csv', bytes: Buffer.from([header, ...rows].join('\n')) });
  const importRows = (through, rows, options) =>
    importConsent({ ...parts, db: through }, csv('user,version,action,date', rows), { actor, ...options });
  const accepting = (names, date = '2025-01-01') => names.map((name) => `${name},1.0,accept,${date}`);
  const importLanguage = (through, names, language, options = {}) =>
    importAccounts(
      { ...parts, db: through },
      csv(
        'user,language',
        names.map((name) => `${name},${language}`),
      ),
      options,
    );
  const send = (through, request) =>
    announce({ ...parts, db: through }, { body: 'Hello', ...request }, { actor });
  async function restart() {
    const writers = [consentImportWriter, accountImportWriter, namedNoticeWriter].map((make) => make(parts));
    while (await resumeBulkWrites(db, writers));
  }
  async function restartLater() {
    await restart();
    await db.query(`UPDATE bulk_writes SET touched_at = now() - interval '2 hours'`);
    await restart();
  }
  const dyingHalfWay = () => dying(db, async () => (await unfinishedWrites(db))[0]?.percent_done > 0);
  async function runLoop(through) {
    while ((await advanceNotices(through, world.now())) || (await queueNextSlice(through, parts.kinds)));
  }

  /** Has a user agree once the work has run one statement like `writing`, and holds the work until they have. */
  async function expectAgreementHalfWay(name, writing, work) {
    const documents = [{ policy_id: 'privacy_policy', version: '1.0', language: 'en', sha256: 'shown' }];
    const events = [];
    let agreeing!: Promise<unknown>;
    const held = watched(db, {
      beforeTurn: () => agreeing,
      onStatement(text) {
        if (!writing.test(text)) return;
        events.push('piece');
        agreeing ??= agree(parts, { userId: id(name), documents, method: 'consent_page' }).then((recorded) =>
          events.push(recorded ? 'agreed' : 'refused'),
        );
      },
    });
    const result = await work(held);
    await agreeing;
    expect(events.join()).toMatch(/piece,agreed,piece/);
    return result;
  }

  test.each([{ dry_run: true }, { dry_run: false }])(
    'someone in the file agrees while a consent import is half done, with %j',
    async (options) => {
      const { names, count } = await newCrowd();
      const result = await expectAgreementHalfWay(names[0], /INSERT INTO ledger/, (held) =>
        importRows(held, accepting(names), options),
      );
      expect(result).toMatchObject({ agreements: CROWD, known: 0 });
      expect(await count('ledger', `method = 'consent_page'`)).toBe(1);
      expect(await count('ledger', `method = 'import'`)).toBe(options.dry_run ? 0 : CROWD);
    },
  );

  test.each([{ dry_run: true }, { dry_run: false }])(
    'someone in the file agrees while an account import is half done, with %j',
    async (options) => {
      const { names, count } = await newCrowd();
      const result = await expectAgreementHalfWay(names[0], /language FROM accounts/, (held) =>
        importLanguage(held, names, 'de', options),
      );
      expect(result).toMatchObject({ added: 0, changed: CROWD, unchanged: 0 });
      expect(await count('accounts', `language = 'de'`)).toBe(options.dry_run ? 0 : CROWD);
    },
  );

  test('someone agrees while a notice to a long list is half queued', async () => {
    const { names, count } = await newCrowd();
    const notice = await expectAgreementHalfWay(names[0], /INSERT INTO deliveries/, (held) =>
      send(held, { users: names }),
    );
    expect(await count('deliveries', `notice_id = ${notice} AND state = 'queued'`)).toBe(CROWD);
  });

  test("a dry run's counts are the import's, however far apart one user's rows are", async () => {
    const { names, count } = await newCrowd();
    const [twice, undone, undated, ...others] = names;
    await importConsent(parts, csv('user,version', [`${undated},1.0`]), { actor });
    const rows = [
      ...accepting([twice, undone]),
      ...accepting(others, '2025-02-01'),
      ...accepting([twice]),
      ...[undone, undated].map((name) => `${name},1.0,withdraw,2025-03-01`),
    ];
    const counts = { agreements: CROWD - 1, withdrawals: 2, known: 1, still_agreed: [id(undated)] };
    expect(await importRows(db, rows, { dry_run: true })).toMatchObject(counts);
    expect([await count('ledger'), await count('deliveries')]).toEqual([1, 0]);
    expect(await importRows(db, rows)).toMatchObject(counts);
    expect(await db.query('SELECT user_id FROM deliveries')).toEqual([{ user_id: id(undone) }]);
  });

  test('wherever a crash cuts an import off, a restart leaves all of it or none', async () => {
    const outcomes = new Set();
    for (let turns = 0, finished = false; !finished; turns++) {
      const { names, count } = await newCrowd();
      let left = turns;
      const staging = async () =>
        (await db.query(`SELECT FROM bulk_writes WHERE state <> 'done'`)).length > 0;
      const crashing = dying(db, async () => left < 0 || ((await staging()) && left-- === 0));
      const error = await importRows(crashing, accepting(names)).then(
        () => void (finished = true),
        ({ message }) => message,
      );
      await restartLater();
      const promised = finished || /will finish it by itself/.test(error);
      expect([turns, await count('ledger')]).toEqual([turns, promised ? CROWD : 0]);
      expect(await db.query('SELECT FROM bulk_writes UNION ALL SELECT FROM bulk_write_rows')).toEqual([]);
      outcomes.add(finished ? 'finished' : promised ? 'resumed' : 'discarded');
    }
    expect([...outcomes]).toEqual(['discarded', 'resumed', 'finished']);
  });

  test('the counts are whole when the background loop writes some of the pieces', async () => {
    const { names } = await newCrowd();
    const sharing = watched(db, { beforeTurn: () => resumeBulkWrites(db, [consentImportWriter(parts)]) });
    expect(await importRows(sharing, accepting(names))).toMatchObject({ agreements: CROWD, known: 0 });
  });

  test('a row that the database cannot hold, in the last piece, adds nothing', async () => {
    const { prefix, names, count } = await newCrowd();
    world.list(`${prefix}new`, { display_name: 'a\0b' });
    await expect(importRows(db, accepting([...names, `${prefix}new`]))).rejects.toThrow('Unicode');
    await restartLater();
    expect(await count('ledger')).toBe(0);
  });

  test('until an interrupted import is finished, nobody in it is asked, and no export holds half of it', async () => {
    const { prefix, names, last, count } = await newCrowd();
    const created_at = new Date('2020-01-01');
    world.list(`${prefix}new`, { created_at });
    await expect(importRows(dyingHalfWay(), accepting([...names, `${prefix}new`]))).rejects.toThrow(
      'is stored',
    );
    expect(await count('ledger')).toBeLessThan(CROWD);
    expect(await unfinishedWrites(db)).toMatchObject([{ kind: 'consent import' }]);

    world.list(last);
    await world.mirror.refresh([id(last)]);
    expect(await world.deliver()).toEqual([]);
    expect(await count('deliveries', `state = 'waiting'`)).toBe(1);
    const exporting = pagesOfEntries(db, [null, id(last), null, null]).next();
    await db.query('SELECT');

    await restart();
    expect((await exporting).value).toMatchObject([{ user_id: id(last) }]);
    expect(
      await db.query('SELECT created_at FROM accounts WHERE user_id = $1', [id(`${prefix}new`)]),
    ).toEqual([{ created_at }]);
    await db.query(`UPDATE deliveries SET state = 'queued' WHERE state = 'waiting'`);
    expect(await world.deliver()).toEqual([]);
    expect(await count('deliveries', `state = 'skipped'`)).toBe(1);
  });

  test('someone who is erased while an import waits to be finished does not come back', async () => {
    const { names, last, count } = await newCrowd();
    await expect(importLanguage(dyingHalfWay(), names, 'fr', { include_erased: true })).rejects.toThrow(
      'is stored',
    );
    await expect(
      importRows(
        dying(db, async () => (await unfinishedWrites(db)).length > 1),
        accepting(names),
      ),
    ).rejects.toThrow('is stored');
    await eraseAccount(parts, last, { actor });
    expect(await count('bulk_write_rows', `user_id = '${id(last)}'`)).toBe(0);
    await restart();
    expect([await count('accounts', `language = 'fr'`), await count('ledger')]).toEqual([
      CROWD - 1,
      CROWD - 1,
    ]);
    await expect(world.mirror.require(last)).rejects.toThrow('was erased');
  });

  test('a later account import wins over one that was interrupted', async () => {
    const { names, last, count } = await newCrowd();
    await expect(importLanguage(dyingHalfWay(), names, 'fr')).rejects.toThrow('is stored');
    await importLanguage(db, [last], 'es');
    await restart();
    expect([await count('accounts', `language = 'fr'`), await count('accounts', `language = 'es'`)]).toEqual([
      CROWD - 1,
      1,
    ]);
  });

  test('an interrupted notice to a long list is not called finished, and a cancellation reaches the rest', async () => {
    const { names } = await newCrowd();
    const at = new Date(world.now().getTime() + 86_400_000).toISOString();
    const notice = await send(dyingHalfWay(), { users: names, at });
    await control(parts, notice, ACTIONS.cancel, actor);
    await runLoop(db);
    expect(await reportOn(db, notice)).toMatchObject({ queueing: true, finished: false });
    await restart();
    await runLoop(db);
    expect(await reportOn(db, notice)).toMatchObject({ finished: true, counts: { held: 0, skipped: CROWD } });
  });

  // On a server these lock nothing that the page needs, and come in larger pieces.
  const expectInPieces = (name, writing, work) =>
    driver === 'embedded' ? expectAgreementHalfWay(name, writing, work) : work(db);

  test('someone agrees while a slice of the account source is stored', async () => {
    const { names, count } = await newCrowd();
    const accounts = names.map((name) => ({ ...bareAccount(id(name)), language: 'de' }));
    await expectInPieces(names[0], /INSERT INTO accounts/, (held) =>
      new AccountMirror({ ...parts, db: held, onChange() {}, afterChange() {} }).store(accounts),
    );
    expect(await count('accounts', `language = 'de'`)).toBe(CROWD);
  });

  test('someone agrees while a broadcast is queued, retried, retracted and skipped', async () => {
    const { prefix, names, count } = await newCrowd();
    const inState = (notice, state) => count('deliveries', `notice_id = ${notice} AND state = '${state}'`);
    const notice = await send(db, { match: `${prefix}*` });
    await expectInPieces(names[0], /INSERT INTO deliveries/, runLoop);
    expect(await inState(notice, 'queued')).toBe(CROWD);

    await db.query(`UPDATE deliveries SET state = 'failed' WHERE notice_id = $1`, [notice]);
    await expectInPieces(names[1], /failures = 0/, (held) =>
      control({ ...parts, db: held }, notice, ACTIONS.retry, actor),
    );
    expect(await inState(notice, 'queued')).toBe(CROWD);

    await db.query(`UPDATE deliveries SET state = 'sent' WHERE notice_id = $1`, [notice]);
    const retraction = await control(parts, notice, ACTIONS.retract, actor);
    await expectInPieces(names[2], /INSERT INTO deliveries/, runLoop);
    expect(await inState(retraction, 'queued')).toBe(CROWD);

    await expectInPieces(names[3], /UPDATE deliveries/, async (held) => {
      await control({ ...parts, db: held }, retraction, ACTIONS.cancel, actor);
      await runLoop(held);
    });
    expect(await inState(retraction, 'skipped')).toBe(CROWD);
  });
});
