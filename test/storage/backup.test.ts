import { createWriteStream, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { afterEach, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { restoreBackup } from '../../src/integrations/backup/restore.ts';
import { withSnapshot } from '../../src/integrations/backup/snapshot.ts';
import { writeBackup } from '../../src/integrations/backup/write.ts';
import { readTables } from '../../src/db/catalogue.ts';
import { appliedMigration, readMigrations } from '../../src/db/migrate.ts';
import { connectDatabase } from '../../src/db/open.ts';
import { writeSetting } from '../../src/db/settings.ts';
import { Lease } from '../../src/jobs/lease.ts';
import { forgetProcesses, hasLeader, readTaskReports } from '../../src/jobs/runner.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { copyEmbeddedDatabase } from '../harness/embedded-template.ts';
import { temporaryFolder } from '../harness/leftovers.ts';
import { consentWorld } from './consent-world.ts';

async function contents(db) {
  const all = {};
  for (const { name } of await readTables(db)) {
    all[name] = (await db.query(`SELECT * FROM ${name}`))
      .map((row) => JSON.stringify({ ...row, restored: 0 }))
      .sort();
  }
  return all;
}

describe.each([databases, databases.toReversed()].map(([from, to]) => ({ from, to })))(
  'a backup of $from.name restored to $to.name',
  ({ from, to }) => {
    const file = join(temporaryFolder('backup').path, 'herald.backup');
    let source, target;

    beforeAll(async () => {
      source = await from.open();
      const world = await consentWorld(source);
      world.list('odd', {
        display_name: 'a\n"b"\\ \u2028 😀',
        last_seen_at: new Date('2025-03-30T01:30:00.123Z'),
      });
      world.list('agreed', { agreed: '1.10' });
      await world.poll();
      await world.publish('1.10');
      await world.deliver();
      await source.query(
        `INSERT INTO notices (kind, message, created_at) VALUES ('announcement', '{"z": "\\u0000", "a": 1}', now())`,
      );
      await source.query(`INSERT INTO accounts (user_id) SELECT '@u' || n FROM generate_series(1, 2500) n`);
      await source.query(
        `INSERT INTO jobs (queue, key, payload, run_at, failures) VALUES ('chores', 'a', '{"n": 1}', now(), 2)`,
      );
      await new Lease(source, 'leader').hold();
      await writeSetting(source, 'tasks', [{ name: 'queueing', failing: true }]);
      await writeBackup(source, 'example.org', new Date(), createWriteStream(file));
    });
    beforeEach(async () => {
      target = await connectDatabase(await to.emptyLocation(), silentLog);
    });
    afterEach(() => target.close());

    test('a damaged, foreign or newer backup restores nothing', async () => {
      const bytes = readFileSync(file);
      const lines = gunzipSync(bytes).toString().split('\n');
      for (const [content, cause] of [
        [bytes.subarray(0, -20), 'unexpected end of file'],
        [gzipSync(lines.slice(0, -2).join('\n')), 'cut short'],
        [gzipSync(lines.filter((line) => !line.includes('@u77"')).join('\n')), 'rows are missing'],
        [gzipSync(lines.join('\n').replace(/"schema":\d+/, '"schema":999')), 'newer Herald'],
        [gzipSync(lines.join('\n').replace('"example.org"', '"other.example"')), 'a backup of other.example'],
        ['user_id,version', 'not a whole Herald backup'],
      ]) {
        writeFileSync(`${file}.bad`, content);
        await expect(restoreBackup(target, `${file}.bad`, 'example.org')).rejects.toThrow(cause);
        expect(await appliedMigration(target)).toBe(0);
      }
    });

    test('every row but leases and task reports comes back under a later schema, ids carry on, and the ledger is locked again', async () => {
      const later = { number: 900, sql: 'CREATE VIEW later AS SELECT count(*) FROM accounts' };
      await restoreBackup(target, file, 'example.org', [...readMigrations(), later]);
      expect([await hasLeader(target), await readTaskReports(target)]).toEqual([false, []]);
      expect(await target.query(`SELECT key, failures FROM jobs WHERE queue = 'chores'`)).toEqual([
        { key: 'a', failures: 2 },
      ]);
      await forgetProcesses(source);
      expect(await contents(target)).toEqual(await contents(source));
      expect(await target.query('SELECT * FROM later')).toEqual([{ count: 2502 }]);
      const [{ id }] = await target.query(
        `INSERT INTO notices (kind, created_at) VALUES ('x', now()) RETURNING id`,
      );
      expect(id).toBeGreaterThan(2);
      await expect(target.query('DELETE FROM ledger')).rejects.toThrow('append-only');
      await expect(restoreBackup(target, file, 'example.org')).rejects.toThrow('already in use');
    });
  },
);

test('the embedded database goes on committing during a backup, which holds one moment of it', async () => {
  const folder = await copyEmbeddedDatabase(temporaryFolder('snapshot').path);
  const db = await connectDatabase(folder, silentLog);
  const counts = async (sql) =>
    (
      await sql.query(
        'SELECT (SELECT count(*) FROM accounts) AS accounts, (SELECT count(*) FROM rooms) AS rooms',
      )
    )[0];
  let committed = 0;
  async function commit(rows) {
    await db.query(
      `WITH added AS (
         INSERT INTO accounts (user_id, display_name)
         SELECT gen_random_uuid(), repeat('x', 500) FROM generate_series(1, $1) RETURNING user_id)
       INSERT INTO rooms (room_id) SELECT user_id FROM added`,
      [rows],
    );
    committed += rows;
  }
  try {
    await commit(3000);
    let copying = true;
    const writing = (async () => {
      // A checkpoint rewrites, renames and removes files under the copy.
      while (copying) await commit(20).then(() => db.script('CHECKPOINT; SELECT pg_switch_wal()'));
    })();
    let atCopy;
    const noting = {
      ...db,
      transaction: (work) => db.transaction((sql) => counts(sql).then((now) => ((atCopy = now), work(sql)))),
    };
    await withSnapshot(noting, folder, silentLog, async (snapshot) => {
      copying = false;
      await writing;
      await snapshot.transaction(async (sql) => {
        await commit(1);
        expect(await counts(sql)).toEqual(atCopy);
      });
    }).finally(() => (copying = false));
    expect(atCopy.accounts).toBeGreaterThan(3000);
    expect(await counts(db)).toEqual({ accounts: committed, rooms: committed });
    expect(readdirSync(folder).filter((name) => name.startsWith('backup'))).toEqual([]);
  } finally {
    await db.close();
  }
});
