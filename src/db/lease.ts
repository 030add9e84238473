import { randomUUID } from 'node:crypto';
import type { Sql } from './database.ts';

const LEASE_SECONDS = 10;
const RENEW_AFTER_MS = 3000;

/** Picks the one replica that does a job. The job must stay correct if two overlap after a freeze. */
export class Lease {
  private readonly holder = randomUUID();
  private held = false;
  private askedAt = -Infinity;

  constructor(
    private readonly sql: Sql,
    private readonly name: string,
  ) {}

  /** Takes or renews the lease, and answers whether this process has it. */
  async hold(): Promise<boolean> {
    const now = performance.now();
    if (this.held && now - this.askedAt < RENEW_AFTER_MS) return true;
    const rows = await this.sql.query(
      `INSERT INTO leases VALUES ($1, $2, now() + make_interval(secs => $3))
       ON CONFLICT (name) DO UPDATE SET holder = excluded.holder, expires_at = excluded.expires_at
       WHERE leases.holder = excluded.holder OR leases.expires_at < now()
       RETURNING 1`,
      [this.name, this.holder, LEASE_SECONDS],
    );
    this.askedAt = now;
    return (this.held = rows.length > 0);
  }

  async release(): Promise<void> {
    this.held = false;
    await this.sql.query('DELETE FROM leases WHERE name = $1 AND holder = $2', [this.name, this.holder]);
  }
}

/** The embedded database has one process, so whatever its predecessor leased is free. */
export async function clearLeases(sql: Sql): Promise<void> {
  await sql.query('DELETE FROM leases');
}
