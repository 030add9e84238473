import assert from 'node:assert/strict';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { NoticeReport } from '../../src/core/notices/report-shape.ts';
import type { Status } from '../../src/api/status.ts';
import { successOf, waitFor, type Herald } from '../../test/harness/index.ts';
import { Visitor } from '../../test/harness/signin.ts';

export interface People {
  active: string[];
  /** A deactivated account, which the files leave out. */
  gone: string;
}

export interface Work {
  name: string;
  /** Not measured. */
  prepare?: () => Promise<unknown>;
  /** Fails unless the work was really done. */
  run: () => Promise<unknown>;
}

const PATIENCE = { timeout: 600_000, interval: 1000 };
const POLICY = '/policies/privacy_policy';

/** In the order they must run, on a Herald that has just been started for the first time. */
export function worksOn(herald: Herald, { active, gone }: People): Work[] {
  const get = <Body>(path: string): Promise<Body> => successOf(herald.api<Body>('GET', path));
  const post = <Body>(path: string, body = {}): Promise<Body> =>
    successOf(herald.api<Body>('POST', path, body));
  const until = (check: () => Promise<boolean>): Promise<unknown> => waitFor(check, PATIENCE);
  const untilQueued = (): Promise<unknown> =>
    until(async () => {
      const { source, queueing } = await get<Status>('/status');
      return Boolean(source?.swept_at) && queueing === 0;
    });
  const untilNotice = (id: number, check: (report: NoticeReport) => boolean): Promise<unknown> =>
    until(async () => check(await get(`/notices/${id}`)));

  const csv = (name: string, header: string, rest: (index: number) => string): string =>
    herald.writeFile(name, [header, ...active.map((userId, index) => `${userId},${rest(index)}`)].join('\n'));
  // In no order of time, and later than the agreements that Synapse holds.
  const agreements = csv('agreements.csv', 'user,version,date', (index) => {
    return `1.0,${new Date(Date.UTC(2024, 0, 1) + ((index * 7919) % 100_000) * 60_000).toISOString()}`;
  });
  const languages = csv('languages.csv', 'user,language', () => 'de');
  const named = herald.writeFile('named.txt', active.join('\n'));
  const importing = async (what: string, file: string, count: string, ...flags: string[]): Promise<void> =>
    assert.equal((await herald.json(what, 'import', file, ...flags))[count], active.length);
  const version = {
    version: '2.0',
    documents: [{ format: 'markdown', source: '# Privacy Policy\n\nThe second version.' }],
  };
  const clause = `## Clause\n\n${'We keep your messages for as long as you have an account. '.repeat(6)}\n\n`;
  const longDocuments = ['en', 'de', 'fr', 'es'].map((language) => ({
    language,
    format: 'markdown',
    source: `# Privacy Policy\n\n${clause.repeat(5500)}`,
  }));
  let notice = 0;

  async function announce(...audience: string[]): Promise<void> {
    notice = (await herald.json<NoticeReport>('send', ...audience, '--yes', '--body', 'Hello')).id;
    await untilNotice(notice, ({ queueing, recipients }) => !queueing && recipients === active.length);
  }

  async function readCounts(): Promise<void> {
    const admin = await new Visitor(`${herald.internalUrl}/console`).signInWithToken(herald.apiToken);
    const pages = ['/overview/acceptance', '/overview/deliveries', '/checks', '/notices', '/people?q=nobody'];
    for (const page of [...pages, `${herald.internalUrl}/metrics`])
      assert.equal((await admin.get(page)).status, 200);
    const lists = [
      '/accounts?search=nobody',
      '/accounts?accepted=privacy_policy',
      `${POLICY}/accounts?standing=accepted`,
    ];
    for (const path of [
      '/status',
      '/rooms/preparation',
      `${POLICY}/status`,
      `/notices/${notice}/deliveries?state=failed`,
      ...lists,
    ])
      await get(path);
  }

  async function useManualSource(): Promise<void> {
    await herald.stop();
    herald.configure({ accounts: { source: 'manual', database_url: null } });
    await herald.start();
  }

  return [
    { name: 'The first sweep', run: untilQueued },
    { name: 'No bulk work', run: () => sleep(5000) },
    {
      name: '`consent import --dry-run`',
      run: () => importing('consent', agreements, 'agreements', '--dry-run'),
    },
    { name: '`consent import`', run: () => importing('consent', agreements, 'agreements') },
    {
      name: '`consent export`',
      run: async () => assert.ok((await exportedLines(herald)) > active.length),
    },
    {
      name: 'Publishing, with its dry run',
      async run(): Promise<void> {
        await post(`${POLICY}/versions`, { ...version, dry_run: true });
        await post(`${POLICY}/versions`, version);
        await untilQueued();
      },
    },
    {
      name: 'A dry run of the largest version: four documents of 2 MB',
      run: () => post(`${POLICY}/versions`, { version: '3.0', documents: longDocuments, dry_run: true }),
    },
    { name: '`send --all`', run: () => announce('--all') },
    { name: "The console's counts and lists", run: readCounts },
    {
      name: '`notice cancel`',
      async run(): Promise<void> {
        await post(`/notices/${notice}/cancel`);
        await untilNotice(notice, ({ finished }) => finished);
      },
    },
    { name: '`send --users-file`', run: () => announce('--users-file', named) },
    {
      name: '`notice retract`',
      async run(): Promise<void> {
        await post(`/notices/${notice}/retract`);
        await untilNotice(notice, ({ finished }) => finished);
        await untilQueued();
      },
    },
    { name: '`backup`', run: () => herald.json('backup', 'herald.backup', '--overwrite') },
    { name: '`account erase`', run: () => post(`/accounts/${encodeURIComponent(gone)}/erase`) },
    {
      name: '`account import`, with its dry run',
      prepare: useManualSource,
      async run(): Promise<void> {
        await importing('account', languages, 'changed', '--dry-run');
        await importing('account', languages, 'changed');
      },
    },
  ];
}

/** Counts the lines of the ledger's export that hold `text`. */
export async function exportedLines(herald: Herald, text = ''): Promise<number> {
  const { body } = await fetch(`${herald.internalUrl}/_herald/admin/v1/consent/export`, {
    headers: { authorization: `Bearer ${herald.apiToken}` },
  });
  let count = 0;
  for await (const line of createInterface(Readable.from(body ?? []))) if (line.includes(text)) count++;
  return count;
}
