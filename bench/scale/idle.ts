import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { cpuSeconds } from '../usage.ts';

export interface Idle {
  seconds: number;
  /** Each in percent of one core. */
  herald: number;
  ownQueries: number;
  sourceQueries: number;
  /** Of the homeserver's tables that Herald reads, by anyone. */
  fullScans: number;
  userRowsRead: number;
}

/** Watches an idle Herald. Its backends are sampled, since its pools open and close connections. */
export async function watchIdle(synapse: pg.Client, heraldPid: number, seconds: number): Promise<Idle> {
  const backends = new Map<number, { source: boolean; first: number; last: number }>();
  async function sample(atStart: boolean): Promise<void> {
    const { rows } = await synapse.query<{ pid: number; source: boolean }>(
      `SELECT pid, datname = current_database() AS source FROM pg_stat_activity WHERE application_name = 'herald'`,
    );
    for (const { pid, source } of rows) {
      const last = cpuSeconds(pid);
      if (last === undefined) continue;
      backends.set(pid, { source, first: backends.get(pid)?.first ?? (atStart ? last : 0), last });
    }
  }

  const before = await readsOf(synapse);
  await sample(true);
  const [start, heraldBefore] = [performance.now(), cpuSeconds(heraldPid) ?? NaN];
  for (let second = 0; second < seconds; second++) {
    await sleep(1000);
    await sample(false);
  }
  const percent = (cpu: number): number => (cpu * 100_000) / (performance.now() - start);
  const queries = (ofSource: boolean): number =>
    percent(
      [...backends.values()]
        .filter(({ source }) => source === ofSource)
        .reduce((sum, { first, last }) => sum + last - first, 0),
    );
  const after = await readsOf(synapse);
  return {
    seconds,
    herald: percent((cpuSeconds(heraldPid) ?? NaN) - heraldBefore),
    ownQueries: queries(false),
    sourceQueries: queries(true),
    fullScans: after.scans - before.scans,
    userRowsRead: after.rows - before.rows,
  };
}

/** Rows are counted too, because walking a whole index is no sequential scan. */
async function readsOf(synapse: pg.Client): Promise<{ scans: number; rows: number }> {
  const { rows } = await synapse.query<{ scans: number; rows: number }>(
    `SELECT sum(seq_scan)::float AS scans,
       sum(seq_tup_read + idx_tup_fetch) FILTER (WHERE relname = 'users')::float AS rows
     FROM pg_stat_user_tables WHERE relname IN ('users', 'profiles', 'devices', 'user_ips', 'user_threepids')`,
  );
  return rows[0]!;
}
