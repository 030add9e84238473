import { hash } from 'node:crypto';
import type pg from 'pg';

// A plan made while a table was empty reads all of it, and PostgreSQL keeps that plan until the next ANALYZE,
// however the table grows. So a connection drops its plans once they are both this old and this much used.
const PLAN_MS = 1000;
const PLAN_USES = 25;

const names = new Map<string, string>();
const plans = new WeakMap<pg.Client, { since: number; uses: number }>();

/** Runs a query that the connection keeps, under a name made from `key`. Only for a direct connection. */
export function queryPrepared(
  client: pg.Client,
  key: string,
  query: pg.QueryConfig,
): Promise<pg.QueryResult> {
  const age = plans.get(client) ?? { since: performance.now(), uses: 0 };
  plans.set(client, age);
  if (++age.uses > PLAN_USES && performance.now() - age.since > PLAN_MS) {
    plans.delete(client);
    // Not awaited, since the caller's COMMIT must follow the query. If this fails, so does the query.
    client.query('DISCARD PLANS').catch(() => undefined);
  }
  return client.query({ ...query, name: nameOf(key) });
}

function nameOf(text: string): string {
  const name = names.get(text) ?? `herald_${hash('sha256', text, 'hex').slice(0, 32)}`;
  names.set(text, name);
  return name;
}
