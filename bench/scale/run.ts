import { loadavg } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { startStack } from '../../test/harness/index.ts';
import { progress } from '../result.ts';
import { timeConsole } from './console.ts';
import { watchIdle, type Idle } from './idle.ts';
import { populate } from './population.ts';
import { exportLedger, firstSync, pause, policyStatus, publish, status } from './release.ts';
import { peakMegabytes } from '../usage.ts';

export type Timed = 'firstSync' | 'publish' | 'firstNotice' | 'status' | 'policyStatus' | 'export';

export interface Run extends Record<Timed, number> {
  megabytes: number;
  idle?: Idle;
  console?: Awaited<ReturnType<typeof timeConsole>>;
}

/** One server of this size, from Herald's first start to a published version. */
export async function runAt(size: number, idleSeconds = 0): Promise<Run> {
  const stack = await startStack({
    durable: true,
    startHerald: false,
    herald: { accounts: { poll_interval: null } },
    synapse: { background_updates: { sleep_enabled: false } },
  });
  const { herald } = stack;
  const synapse = new pg.Client(stack.synapseDatabaseUrl);
  const own = new pg.Client(String(herald.config.database));
  async function step<Value>(name: string, work: Promise<Value>): Promise<Value> {
    const start = performance.now();
    const value = await work;
    const seconds = ((performance.now() - start) / 1000).toFixed(1);
    const memory = herald.pid ? `, peak ${peakMegabytes(herald.pid).toFixed(0)} MB` : '';
    progress(`${size}: ${name} done in ${seconds} s${memory}, load ${loadavg()[0]?.toFixed(1)}`);
    return value;
  }
  try {
    await Promise.all([synapse.connect(), own.connect()]);
    const population = await step('inserting', populate(synapse, stack.synapse.serverName, size));
    const site = { herald, own, synapse, population };
    const synced = await step('first sync', firstSync(site));
    await step('pausing 1.0', pause(site, '1.0'));
    const times = {
      firstSync: synced,
      policyStatus: await step('policy status', policyStatus(site)),
      export: await step('export', exportLedger(site)),
      ...(await step('publish', publish(site))),
    };
    await step('pausing 2.0', pause(site, '2.0'));
    const run: Run = { ...times, status: await step('status', status(site)), megabytes: 0 };
    if (idleSeconds > 0) {
      // Long enough for spare connections to close, for PostgreSQL to report earlier scans, and for V8 to give back
      // the memory of the work above, which it does once, about 30 s later.
      await sleep(60_000);
      run.idle = await step('idling', watchIdle(synapse, herald.pid!, idleSeconds));
    }
    run.megabytes = peakMegabytes(herald.pid!);
    // Last, as it restarts Herald. Like idling, it is measured at the larger size only.
    if (idleSeconds > 0) run.console = await step('console', timeConsole(site));
    return run;
  } finally {
    await Promise.all([synapse.end(), own.end()]);
    await stack.stop();
  }
}
