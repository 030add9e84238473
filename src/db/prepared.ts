import { hash } from 'node:crypto';
import pg from 'pg';

// A plan made while a table was empty reads all of it, and PostgreSQL keeps that plan until the next ANALYZE,
// however the table grows. So a connection drops its plans once they are both this old and this much used.
const PLAN_MS = 1000;
const PLAN_USES = 25;

const names = new Map<string, string>();
const plans = new WeakMap<pg.PoolClient, { since: number; uses: number }>();

/** Runs a statement that the connection keeps, under a name made from its text. */
export async function queryPrepared(
  client: pg.Pool | pg.PoolClient,
  text: string,
  values: unknown[],
): Promise<pg.QueryResult> {
  if (client instanceof pg.Pool) {
    const connection = await client.connect();
    let failed = true;
    try {
      const result = await queryPrepared(connection, text, values);
      failed = false;
      return result;
    } finally {
      // As the pool's own `query` does, since the connection may be the cause.
      connection.release(failed);
    }
  }
  const age = plans.get(client) ?? { since: performance.now(), uses: 0 };
  plans.set(client, age);
  if (++age.uses > PLAN_USES && performance.now() - age.since > PLAN_MS) {
    plans.delete(client);
    await client.query('DISCARD PLANS');
  }
  return client.query({ name: nameOf(text), text, values });
}

function nameOf(text: string): string {
  const name = names.get(text) ?? `herald_${hash('sha256', text, 'hex').slice(0, 32)}`;
  names.set(text, name);
  return name;
}
