import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { quoteName, readTables } from '../../db/catalogue.ts';
import type { Database, Sql } from '../../db/database.ts';
import { appliedMigration, requireKnownSchema } from '../../db/migrate.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { FORMAT, FORMAT_VERSION, type Header } from './format.ts';
import { readSchemaFiles } from './provider-tables.ts';

const PAGE = 2000;
// A document can be megabytes long.
const PAGE_OF_DOCUMENTS = 5;
// A restore must not revive a session that was ended, or a link that was used.
const LEFT_OUT = ['sessions', 'signin_links', 'signin_attempts', 'signin_devices', 'identity_sessions'];
// The jobs that remove sign-in devices hold access tokens.
const WITHOUT_TOKENS = "WHERE queue <> 'signin_devices'";

/** Writes one consistent snapshot. The embedded database serves nobody else meanwhile, so `to` should be a file. */
export function writeBackup(
  db: Database,
  serverName: string,
  now: Date,
  to: NodeJS.WritableStream,
): Promise<void> {
  return db.transaction(async (sql) => {
    await sql.script(
      `SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY;
       SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL TimeZone = 'UTC'; SET LOCAL DateStyle = 'ISO'`,
    );
    const schema = await appliedMigration(sql);
    if (schema === 0)
      throw new HeraldError('The database is empty: Herald has never run on it. Check `database`.');
    requireKnownSchema(schema);
    const header = {
      format: FORMAT,
      format_version: FORMAT_VERSION,
      schema,
      server_name: serverName,
      created_at: now.toISOString(),
      schema_files: await readSchemaFiles(sql),
    } as const;
    await pipeline(Readable.from(lines(sql, header), { objectMode: false }), createGzip(), to);
  });
}

async function* lines(sql: Sql, header: Header): AsyncGenerator<string> {
  const line = (value: unknown): string => `${JSON.stringify(value)}\n`;
  let rows = 0;
  yield line(header);
  for (const table of await readTables(sql)) {
    if (LEFT_OUT.includes(table.name)) continue;
    const columns = table.columns.map(({ name }) => name);
    yield line({ table: table.name, columns });
    const values = columns.map((name) => `${quoteName(name)}::text`).join(', ');
    const filter = table.name === 'jobs' ? WITHOUT_TOKENS : '';
    await sql.script(
      `DECLARE page NO SCROLL CURSOR FOR SELECT json_build_array(${values})::text AS row FROM ${quoteName(table.name)} ${filter}`,
    );
    const size = table.name === 'documents' ? PAGE_OF_DOCUMENTS : PAGE;
    for (let page; (page = await sql.query<{ row: string }>(`FETCH ${size} FROM page`)).length > 0;) {
      rows += page.length;
      yield page.map(({ row }) => `${row}\n`).join('');
    }
    await sql.script('CLOSE page');
  }
  const sequences = await sql.query<{ name: string; value: string }>(
    `SELECT sequencename AS name, last_value::text AS value FROM pg_sequences
     WHERE schemaname = current_schema() AND last_value IS NOT NULL`,
  );
  yield line({ sequences: Object.fromEntries(sequences.map(({ name, value }) => [name, value])), rows });
}
