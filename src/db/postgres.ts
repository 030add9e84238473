import pg from 'pg';
import type { Log } from '../log.ts';
import type { Database, QueryOptions, Sql } from './database.ts';
import { queryPrepared } from './prepared.ts';

// Ids and counts stay far below 2^53, and the embedded database answers them as numbers too.
const types = new pg.TypeOverrides();
types.setTypeParser(pg.types.builtins.INT8, Number);

const SESSION = [
  // A replica that freezes inside a transaction must not keep its locks from the others.
  "SET idle_in_transaction_session_timeout = '10s'",
  // Compiling takes longer than any of these short queries runs.
  'SET jit = off',
];

export interface PostgresOptions extends Pick<pg.PoolConfig, 'max' | 'query_timeout'> {
  /** Statements to run on each new connection. */
  session?: string[];
}

export function connectPostgres(
  url: string,
  log: Log,
  { session = [], ...options }: PostgresOptions = {},
): Database {
  const pool = new pg.Pool({
    connectionString: url,
    application_name: 'herald',
    max: 10,
    connectionTimeoutMillis: 10_000,
    keepAlive: true,
    types,
    // Set after connecting, because connection poolers refuse start-up parameters that they do not know.
    onConnect: async (client) => void (await client.query([...SESSION, ...session].join('; '))),
    ...options,
  });
  // Without listeners, a connection that the server closes would end the process.
  pool.on('error', (error) => log.debug(`An idle database connection closed: ${error.message}`));
  pool.on('connect', (client) => client.on('error', () => undefined));

  return {
    driver: 'postgres',
    ...statements(pool),
    async transaction<Result>(work: (sql: Sql) => Promise<Result>): Promise<Result> {
      const client = await pool.connect();
      let broken = false;
      try {
        await client.query('BEGIN');
        const result = await work(statements(client));
        await client.query('COMMIT');
        return result;
      } catch (error) {
        await client.query('ROLLBACK').catch(() => (broken = true));
        throw error;
      } finally {
        client.release(broken);
      }
    },
    close: () => pool.end(),
  };
}

function statements(client: pg.Pool | pg.PoolClient): Sql {
  return {
    async query<Row>(text: string, values: readonly unknown[] = [], { prepare }: QueryOptions = {}) {
      const result = prepare ? queryPrepared(client, text, [...values]) : client.query(text, [...values]);
      return (await result).rows as Row[];
    },
    script: async (text) => void (await client.query(text)),
  };
}

/** Names a database without its credentials, for messages. */
export function describePostgres(url: string): string {
  const parsed = URL.parse(url);
  return parsed ? `${parsed.host}${parsed.pathname}` : 'the configured URL';
}
