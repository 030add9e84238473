import type { Database, Sql } from '../../../db/database.ts';
import { SET_LOCAL, type PostgresOptions } from '../../../db/postgres.ts';
import { TIMEOUTS, type Connection } from '../../../db/postgres/connection.ts';
import { Server } from '../../../db/postgres/server.ts';
import type { Log } from '../../../runtime/log.ts';

const TIME_LIMIT_MS = 30_000;
/** The first version with the setting `jit`. */
const OLDEST_SOURCE = 11;

const BEGIN = `BEGIN READ ONLY; ${SET_LOCAL}; SET LOCAL statement_timeout = ${TIME_LIMIT_MS}`;
// A rollback undoes whatever an admin's query has set, but keeps its session locks. In one message, the two
// statements reach the same server connection even through a pooler.
const END = 'ROLLBACK; SELECT pg_advisory_unlock_all()';
const BOUNDS = { begin: BEGIN, succeed: END, fail: END };

/** Someone else's database. Herald cannot write to it even if the role may, and leaves nothing on its connections. */
export function connectReadOnly(url: string, log: Log, options: PostgresOptions = {}): Database {
  const server = new Server(url, {
    connections: 3,
    // The server ends a statement at the time limit, so one that is silent for longer is lost.
    timeouts: options.timeouts ?? { ...TIMEOUTS, unknown: TIME_LIMIT_MS + TIMEOUTS.brief },
    mustWrite: false,
    oldest: OLDEST_SOURCE,
    asksProgress: false,
    environment: options.environment ?? process.env,
    warn: (message) => log.warn(message),
  });
  const transaction: Database['transaction'] = (work) =>
    server.use((connection) => connection.transaction(BOUNDS, () => work(statements(connection))));
  return {
    driver: 'postgres',
    warnings: server.warnings,
    query: <Row>(text: string, values?: readonly unknown[]) =>
      server.use(
        async (connection) =>
          (await connection.runAlone(BOUNDS, { text, values, single: true })).rows as Row[],
      ),
    script: (text) => transaction((sql) => sql.script(text)),
    transaction,
    close: () => server.close(),
  };
}

/** One statement at a time, so that no text can end the transaction and carry on outside it. */
function statements(connection: Connection): Sql {
  const query = async <Row>(text: string, values?: readonly unknown[]): Promise<Row[]> =>
    (await connection.run({ text, values, single: true })).rows as Row[];
  return { query, script: async (text) => void (await query(text)) };
}
