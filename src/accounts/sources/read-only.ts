import type { Database } from '../../db/database.ts';
import { connectPostgres } from '../../db/postgres.ts';
import type { Log } from '../../log.ts';

/** A connection to someone else's database, which cannot write even if the role may. */
export function connectReadOnly(url: string, log: Log): Database {
  return connectPostgres(url, log, {
    max: 3,
    query_timeout: 35_000,
    session: ['SET default_transaction_read_only = on', "SET statement_timeout = '30s'"],
  });
}
