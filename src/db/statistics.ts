import { quoteName } from './catalogue.ts';
import type { Database } from './database.ts';
import { sharesOneConnection } from './pieces.ts';

/**
 * Tells the planner what these tables hold. On the embedded database, the usual sample of 30,000 rows would
 * keep the pages waiting, so it takes 1,500.
 */
export async function analyze(db: Database, tables: string[]): Promise<void> {
  const sample = sharesOneConnection(db) ? 'SET LOCAL default_statistics_target = 5;' : '';
  for (const table of tables)
    await db.transaction((sql) => sql.script(`${sample} ANALYZE ${quoteName(table)}`));
}

/**
 * Stands in for autovacuum's ANALYZE, which the embedded database lacks. A plan that takes a large table for
 * a nearly empty one can hold the connection for minutes.
 */
export async function analyzeGrownTables(db: Database): Promise<void> {
  if (!sharesOneConnection(db)) return;
  const grown = await db.query<{ name: string }>(
    `SELECT relname AS name FROM pg_class
     WHERE relkind = 'r' AND relnamespace = current_schema()::regnamespace
       AND pg_relation_size(oid) / current_setting('block_size')::integer > 1.5 * relpages + 16`,
  );
  for (const { name } of grown) await analyze(db, [name]);
}
