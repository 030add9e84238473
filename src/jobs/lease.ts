import { randomUUID } from 'node:crypto';
import type { Sql } from '../db/database.ts';

/** How long work stays with a process that has died or frozen. */
export const LEASE_MS = 10_000;
const RENEW_AFTER_MS = 3000;

/** Gives a named piece of work to one holder at a time. The work must stay correct if two overlap after a freeze. */
export class Lease {
  private readonly holder = randomUUID();
  private held = false;
  private askedAt = -Infinity;
  private asking: Promise<boolean> | undefined;

  constructor(
    private readonly sql: Sql,
    private readonly name: string,
  ) {}

  /** Takes or renews the lease, and returns whether this holder has it. */
  async hold(): Promise<boolean> {
    if (this.held && performance.now() - this.askedAt < RENEW_AFTER_MS) return true;
    // Tasks wake together, and one request serves them all.
    return (this.asking ??= this.ask().finally(() => (this.asking = undefined)));
  }

  async release(): Promise<void> {
    this.held = false;
    await this.sql.query('DELETE FROM leases WHERE name = $1 AND holder = $2', [this.name, this.holder]);
  }

  private async ask(): Promise<boolean> {
    const now = performance.now();
    const rows = await this.sql.query(
      `INSERT INTO leases VALUES ($1, $2, now() + make_interval(secs => $3))
       ON CONFLICT (name) DO UPDATE SET holder = excluded.holder, expires_at = excluded.expires_at
       WHERE leases.holder = excluded.holder OR leases.expires_at < now()
       RETURNING 1`,
      [this.name, this.holder, LEASE_MS / 1000],
    );
    this.askedAt = now;
    return (this.held = rows.length > 0);
  }
}

/** The embedded database has one process, so whatever its predecessor leased is free. */
export async function clearLeases(sql: Sql): Promise<void> {
  await sql.query('DELETE FROM leases');
}
