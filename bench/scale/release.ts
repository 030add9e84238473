import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type pg from 'pg';
import { builtCli, successOf, waitFor, type Herald } from '../../test/harness/index.ts';
import { percentile, secondsFor } from '../result.ts';
import type { Population } from './population.ts';

/** Herald, and a connection to each database, so that watching does not disturb it. */
export interface Site {
  herald: Herald;
  own: pg.Client;
  synapse: pg.Client;
  population: Population;
}

async function untilRow(db: pg.Client, query: string, interval = 50): Promise<void> {
  await waitFor(async () => (await db.query(query)).rowCount !== 0, { timeout: 600_000, interval });
}

async function count(db: pg.Client, from: string): Promise<number> {
  return Number((await db.query<{ count: string }>(`SELECT count(*) FROM ${from}`)).rows[0]?.count);
}

const noticeFor = (version: string): string => `notices WHERE kind = 'consent' AND version = '${version}'`;

function untilQueued({ own }: Site, version: string): Promise<void> {
  return untilRow(own, `SELECT FROM ${noticeFor(version)} AND queue_state = 'idle'`);
}

/** From when Herald answers until it has read every account. */
export async function firstSync({ herald, own, population }: Site): Promise<number> {
  await herald.start();
  const seconds = await secondsFor(() =>
    untilRow(own, `SELECT FROM settings WHERE name = 'accounts.watch' AND value ->> 'swept_at' IS NOT NULL`),
  );
  assert.equal(await count(own, 'accounts WHERE NOT deactivated'), population.active);
  return seconds;
}

/** Pauses a version's notice once it is queued, then tidies up as autovacuum soon would. */
export async function pause(site: Site, version: string): Promise<void> {
  const { herald, own } = site;
  await untilQueued(site, version);
  const { rows } = await own.query<{ id: string }>(`SELECT id FROM ${noticeFor(version)}`);
  await successOf(herald.api('POST', `/notices/${rows[0]?.id}/pause`, {}));
  await untilRow(own, `SELECT FROM ${noticeFor(version)} AND NOT moving`);
  await untilRow(
    own,
    `SELECT WHERE NOT EXISTS (SELECT FROM deliveries WHERE state IN ('queued', 'sending', 'waiting'))`,
    500,
  );
  await own.query('VACUUM ANALYZE');
}

async function medianSeconds(work: () => Promise<void>): Promise<number> {
  const times: number[] = [];
  for (let round = 0; round < 3; round++) times.push(await secondsFor(work));
  return percentile(times, 0.5);
}

export function policyStatus({ herald, population }: Site): Promise<number> {
  return medianSeconds(async () => {
    const path = '/policies/privacy_policy/status';
    const { body } = await herald.api<{ counts: { accepted: number } }>('GET', path);
    assert.equal(body.counts.accepted, population.agreed);
  });
}

/** Once version 2.0 is out, and everyone has a delivery. */
export function status({ herald, population }: Site): Promise<number> {
  return medianSeconds(async () => {
    const { body } = await herald.api<{ policies: { behind: number }[] }>('GET', '/status');
    assert.equal(body.policies[0]?.behind, population.active);
  });
}

export async function exportLedger({ herald, population }: Site): Promise<number> {
  const main = await builtCli();
  return secondsFor(async () => {
    const command = spawn(process.execPath, [main, 'consent', 'export'], {
      cwd: herald.dir,
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    let lines = 0;
    command.stdout.on('data', (chunk: Buffer) => (lines += chunk.toString('latin1').split('\n').length - 1));
    assert.deepEqual(await once(command, 'close'), [0, null]);
    assert.equal(lines - 1, population.agreements);
  });
}

/** Publishes 2.0, which asks everyone. Both times run from the request, and notices go out meanwhile. */
export async function publish(site: Site): Promise<{ firstNotice: number; publish: number }> {
  const { herald, own, synapse, population } = site;
  const messages = `events WHERE type = 'm.room.message'`;
  const before = await count(synapse, messages);
  const documents = [{ format: 'markdown', source: '# Privacy Policy\n\nThe second version.' }];
  const [firstNotice, queued] = await Promise.all([
    secondsFor(() => untilRow(synapse, `SELECT FROM ${messages} OFFSET ${before}`, 20)),
    secondsFor(() => untilQueued(site, '2.0')),
    successOf(herald.api('POST', '/policies/privacy_policy/versions', { version: '2.0', documents })),
  ]);
  assert.equal(
    await count(own, `deliveries WHERE notice_id = (SELECT id FROM ${noticeFor('2.0')})`),
    population.active,
  );
  return { firstNotice, publish: queued };
}
