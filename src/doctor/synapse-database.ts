import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { pino } from 'pino';
import { connectReadOnly } from '../core/accounts/index.ts';
import { databaseUrl } from '../config/synapse/addresses.ts';
import { locate, type SynapseConfig } from '../config/synapse/read.ts';
import type { Config } from '../config/load.ts';
import { REPLY_WITHIN_MS } from './finding.ts';

const log = pino({ level: 'silent' });

// Node.js 20 has no SQLite, but wherever Synapse is installed there is a Python.
const READ_SQLITE =
  'import json, sqlite3, sys; print(json.dumps(sqlite3.connect(sys.argv[1], uri=True).execute(sys.argv[2]).fetchone()))';

export type Numbers = (number | null)[];

/**
 * Reads one row of numbers from Synapse's database, through the account source or else as Synapse's config says.
 * Undefined if neither works: the role may lack a grant, or the database may be out of reach.
 */
export async function readSynapseNumbers(
  { accounts }: Config,
  file: SynapseConfig | undefined,
  query: string,
): Promise<Numbers | undefined> {
  const urls = [accounts.source === 'synapse_database' && accounts.database_url, file && databaseUrl(file)];
  for (const url of new Set(urls)) {
    const row = url && (await readPostgres(url, query).catch(() => undefined));
    if (row) return row;
  }
  return file && readSqlite(file, query).catch(() => undefined);
}

async function readPostgres(url: string, query: string): Promise<Numbers | undefined> {
  const db = connectReadOnly(url, log);
  try {
    const [row] = await db.query<Record<string, number | null>>(query);
    return row && Object.values(row);
  } finally {
    await db.close();
  }
}

async function readSqlite(file: SynapseConfig, query: string): Promise<Numbers | undefined> {
  const { name, args } = file.database ?? {};
  if ((name ?? 'sqlite3') !== 'sqlite3' || typeof args?.database !== 'string') return undefined;
  const path = locate(file, 'database.args.database', args.database);
  // Even a reader makes a write-ahead log where there is none, unless it is told that nothing is writing.
  const uri = `${pathToFileURL(path).href}?${existsSync(`${path}-wal`) ? 'mode=ro' : 'immutable=1'}`;
  const { stdout } = await promisify(execFile)('python3', ['-I', '-c', READ_SQLITE, uri, query], {
    timeout: REPLY_WITHIN_MS,
  });
  return (JSON.parse(stdout) as Numbers | null) ?? undefined;
}
