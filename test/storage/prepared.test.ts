import { expect, test } from '@jest/globals';
import { databases } from '../harness/databases.ts';
import { waitFor } from '../harness/wait-for.ts';

test('a prepared statement that was planned for an empty table comes to use its index once it has grown', async () => {
  const db = await databases[0].open();
  await db.transaction(async (sql) => {
    await sql.script('CREATE TABLE grown (id integer PRIMARY KEY); ANALYZE grown');
    const usesIndex = async () => {
      for (let id = 0; id < 10; id++)
        await sql.query('SELECT FROM grown WHERE id = $1', [id], { prepare: true });
      const [{ idx_scan }] = await sql.query(
        `SELECT idx_scan FROM pg_stat_xact_user_tables WHERE relname = 'grown'`,
      );
      return idx_scan > 0;
    };
    expect(await usesIndex()).toBe(false);
    await sql.query('INSERT INTO grown SELECT generate_series(1, 5000)');
    await waitFor(usesIndex);
  });
});
