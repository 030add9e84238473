import { quoteName, readTables, type Table } from '../../db/catalogue.ts';
import type { Database, Sql } from '../../db/database.ts';
import {
  appliedMigration,
  applyMigrations,
  readMigrations,
  requireKnownSchema,
  type Migration,
} from '../../db/migrate.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { markNoticesRestored } from '../../core/notices/index.ts';
import { recheckRoomsAfterRestore } from '../../core/rooms/index.ts';
import { forgetProcesses } from '../../jobs/runner.ts';
import type { Summary } from './format.ts';
import { computedColumns, makeProviderTables } from './provider-tables.ts';
import { readBackup, type Row } from './read.ts';

/** Loads a backup into an unused database, all or nothing: at the schema it was made with, then migrated. */
export function restoreBackup(
  db: Database,
  path: string,
  serverName: string,
  migrations: Migration[] = readMigrations(),
): Promise<Summary> {
  return db.transaction(async (sql) => {
    let tables: Table[] = [];
    let addForeignKeys = '';
    const onEach = (statement: (name: string) => string): Promise<void> =>
      sql.script(tables.map(({ name }) => statement(quoteName(name))).join('; '));

    await sql.script('SET LOCAL idle_in_transaction_session_timeout = 0');
    if ((await appliedMigration(sql)) > 0 || (await readTables(sql)).length > 0) {
      throw new HeraldError(
        'The database is already in use, and is left as it is. Point `database` at a new one.',
      );
    }
    const summary = await readBackup(path, {
      async header({ schema, server_name, schema_files }) {
        if (server_name !== serverName) {
          throw new HeraldError(`${path} is a backup of ${server_name}, and server_name is ${serverName}.`);
        }
        requireKnownSchema(schema, migrations);
        await applyMigrations(
          sql,
          migrations.filter(({ number }) => number <= schema),
        );
        addForeignKeys = await makeProviderTables(sql, schema_files);
        tables = await readTables(sql);
        // Older schemas have triggers that add rows, and migrations add some too. The backup holds those already.
        await onEach((name) => `ALTER TABLE ${name} DISABLE TRIGGER USER; DELETE FROM ${name}`);
      },
      async rows(name, columns, rows) {
        const table = tables.find((each) => each.name === name);
        if (table?.columns.map((column) => column.name).join() !== columns.join()) {
          throw new HeraldError(
            `${path} has a table ${JSON.stringify(name)} that does not fit its own schema.`,
          );
        }
        await insert(sql, table, rows);
      },
      async sequences(values) {
        for (const [name, value] of Object.entries(values)) {
          await sql.query('SELECT setval($1::text::regclass, $2::text::bigint)', [quoteName(name), value]);
        }
      },
    });
    if (addForeignKeys) await sql.script(addForeignKeys);
    await onEach((name) => `ALTER TABLE ${name} ENABLE TRIGGER USER`);
    await applyMigrations(sql, migrations);
    // Herald may have run on after the backup: notices sent, spare rooms given out, rooms made and left.
    await markNoticesRestored(sql);
    await recheckRoomsAfterRestore(sql);
    await forgetProcesses(sql);
    await sql.script('ANALYZE');
    return summary;
  });
}

async function insert(sql: Sql, { name, columns }: Table, rows: Row[]): Promise<void> {
  const computed = await computedColumns(sql, quoteName(name));
  const given = [...columns.entries()].filter(([, column]) => !computed.includes(column.name));
  const values = given.map(([index, { type }]) => `(row ->> ${index})::${type}`);
  await sql.query(
    `INSERT INTO ${quoteName(name)} (${given.map(([, column]) => quoteName(column.name)).join(', ')})
     OVERRIDING SYSTEM VALUE SELECT ${values.join(', ')} FROM jsonb_array_elements($1::text::jsonb) row`,
    [JSON.stringify(rows)],
  );
}
