// Behind a pooler, the next transaction on a server connection may be anyone's. So every setting is made with
// SET LOCAL, and even a single statement gets a transaction.
import type { Log } from '../runtime/log.ts';
import type { Database, QueryOptions, Sql } from './database.ts';
import { TIMEOUTS, type Connection, type Timeouts } from './postgres/connection.ts';
import { Server } from './postgres/server.ts';

export { describePostgres } from './postgres/url.ts';

export const TRANSACTION_SETTINGS = {
  // A replica that freezes inside a transaction must not keep its locks from the others.
  idle_in_transaction_session_timeout: '10s',
  // Compiling takes longer than any of these short queries runs.
  jit: 'off',
};

export const SET_LOCAL = Object.entries(TRANSACTION_SETTINGS)
  .map(([name, value]) => `SET LOCAL ${name} = '${value}'`)
  .join('; ');

/** The schema uses gen_random_uuid(), which came with this version. */
const OLDEST_POSTGRES = 13;
const BOUNDS = { begin: `BEGIN; ${SET_LOCAL}`, succeed: 'COMMIT', fail: 'ROLLBACK' };

export interface PostgresOptions {
  /** Default: true. */
  mustWrite?: boolean;
  timeouts?: Timeouts;
  environment?: NodeJS.ProcessEnv;
}

/** Herald's own database on a PostgreSQL server. It connects at the first query. */
export function connectPostgres(url: string, log: Log, options: PostgresOptions = {}): Database {
  const { mustWrite = true, timeouts = TIMEOUTS, environment = process.env } = options;
  const server = new Server(url, {
    connections: 10,
    timeouts,
    mustWrite,
    oldest: OLDEST_POSTGRES,
    asksProgress: true,
    environment,
    warn: (message) => log.warn(message),
  });
  return {
    driver: 'postgres',
    warnings: server.warnings,
    query: <Row>(text: string, values?: readonly unknown[], options?: QueryOptions) =>
      server.use(
        async (connection) => (await connection.runAlone(BOUNDS, { text, values, ...options })).rows as Row[],
      ),
    // With no transaction around it, since VACUUM and its like refuse to run in one.
    script: (text) => server.use((connection) => statements(connection).script(text)),
    transaction: (work) =>
      server.use((connection) => connection.transaction(BOUNDS, () => work(statements(connection)))),
    close: () => server.close(),
  };
}

function statements(connection: Connection): Sql {
  return {
    query: async <Row>(text: string, values?: readonly unknown[], options?: QueryOptions) =>
      (await connection.run({ text, values, ...options })).rows as Row[],
    script: async (text) => void (await connection.run({ text })),
  };
}
