import assert from 'node:assert/strict';
import pg from 'pg';
import { startStack } from '../test/harness/index.ts';
import { FORM_SECRET, Probe, REQUESTS, type Waits } from './bulk/probe.ts';
import { exportedLines, worksOn, type People } from './bulk/works.ts';
import { percentile, progress, type Result, type Section } from './result.ts';
import { populate } from './scale/population.ts';

const SLOWEST_MS = 1000;

/** How long the consent page and /health take while each kind of bulk work runs. */
export const measure: Section = async ({ quick }) => {
  const size = quick ? 20_000 : 100_000;
  return [...(await runOn('postgres', size)), ...(await runOn('embedded', size))];
};

async function runOn(database: 'postgres' | 'embedded', size: number): Promise<Result[]> {
  const stack = await startStack({
    heraldDatabase: database,
    durable: true,
    startHerald: false,
    herald: {
      form_secret: FORM_SECRET,
      accounts: { poll_interval: null },
    },
    synapse: { background_updates: { sleep_enabled: false } },
  });
  try {
    const { herald } = stack;
    const people = await addPeople(stack.synapseDatabaseUrl, stack.synapse.serverName, size);
    const works = worksOn(herald, people);
    const probe = new Probe(herald, people.active);
    const results: Result[] = [];
    await herald.start();
    for (const { name, prepare, run } of works) {
      await prepare?.();
      const start = performance.now();
      const waits = await probe.during(run);
      const seconds = ((performance.now() - start) / 1000).toFixed(1);
      const row = rowFor(
        `${name}, ${database === 'postgres' ? 'PostgreSQL' : database}, ${seconds} s`,
        waits,
      );
      progress(`${row.measure}: ${row.result}`);
      results.push(row);
    }
    const recorded = await exportedLines(herald, ',consent_page,');
    assert.equal(
      recorded,
      probe.agreed,
      `${probe.agreed} agreements were acknowledged, and ${recorded} recorded.`,
    );
    return results;
  } finally {
    await stack.stop();
  }
}

async function addPeople(url: string | undefined, serverName: string, size: number): Promise<People> {
  const synapse = new pg.Client(url);
  await synapse.connect();
  try {
    await populate(synapse, serverName, size);
    const { rows } = await synapse.query<{ name: string; deactivated: number }>(
      'SELECT name, deactivated FROM users WHERE name <> $1 ORDER BY md5(name)',
      [`@notices:${serverName}`],
    );
    return {
      active: rows.filter(({ deactivated }) => !deactivated).map(({ name }) => name),
      gone: rows.find(({ deactivated }) => deactivated)!.name,
    };
  } finally {
    await synapse.end();
  }
}

function rowFor(measure: string, { milliseconds, failures }: Waits): Result {
  const figures = REQUESTS.map((request) => {
    const [median, slowest] = [0.5, 1].map((share) => Math.round(percentile(milliseconds[request], share)));
    return `${request} ${median} ms, at most ${slowest}`;
  });
  return {
    measure,
    result: [...figures, ...(failures > 0 ? [`${failures} failed`] : [])].join('; '),
    target: `each 200, within ${SLOWEST_MS} ms`,
    met: failures === 0 && Math.max(...Object.values(milliseconds).flat()) <= SLOWEST_MS,
  };
}
