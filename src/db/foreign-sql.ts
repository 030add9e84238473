import type { Sql } from './database.ts';
import { TRANSACTION_SETTINGS } from './postgres.ts';

const READ_SETTINGS = `SELECT name, current_setting(name) AS value, name = ANY ($1) AS local FROM pg_settings
  WHERE source = 'session' AND NOT starts_with(name, 'transaction_')`;

const CLEAR = `RESET ROLE; RESET ALL; CLOSE ALL; UNLISTEN *; DISCARD TEMP;
  SELECT pg_advisory_unlock_all();
  DO $$ DECLARE statement text; BEGIN
    FOR statement IN SELECT name FROM pg_prepared_statements WHERE from_sql LOOP
      EXECUTE format('DEALLOCATE %I', statement);
    END LOOP;
  END $$`;

const RESTORE_SETTINGS = `SELECT set_config(name, value, local)
  FROM json_to_recordset($1::text::json) AS settings (name text, value text, local boolean)`;

/**
 * Runs SQL that is not Herald's own, inside the caller's transaction, and then removes all that it left on the
 * connection. A file made by pg_dump, for one, begins with SET, which would reach the connection's next user.
 */
export async function runForeignSql<Result>(sql: Sql, work: () => Promise<Result>): Promise<Result> {
  const settings = await sql.query(READ_SETTINGS, [Object.keys(TRANSACTION_SETTINGS)]);
  await sql.script('SAVEPOINT foreign_sql');
  const cleanUp = async (): Promise<void> => {
    await sql.script(CLEAR);
    await sql.query(RESTORE_SETTINGS, [JSON.stringify(settings)]);
  };
  try {
    const result = await work();
    await cleanUp();
    return result;
  } catch (error) {
    // Session locks and prepared statements outlive a rollback.
    await sql
      .script('ROLLBACK TO foreign_sql')
      .then(cleanUp)
      .catch(() => undefined);
    throw error;
  }
}
