import { isIPv6 } from 'node:net';
import { listenerUrl } from '../load.ts';
import { TCP_TUNING } from '../../db/postgres/keywords.ts';
import { formatPostgresUrl, isPostgresUrl, parsePostgresUrl } from '../../db/postgres/url.ts';
import { HeraldError, messageOf } from '../../runtime/errors.ts';
import { locate, type SynapseConfig } from './read.ts';

/** These describe Synapse as a client, and not how to reach its database. So do Twisted's, which start with cp_. */
const CLIENT_SETTINGS = ['application_name', 'fallback_application_name', 'client_encoding', ...TCP_TUNING];
const FILES = ['sslcert', 'sslkey', 'sslrootcert', 'sslcrl', 'passfile'];

/** Where this machine reaches a resource of Synapse. A TLS listener's certificate would not match the address. */
export function resourceUrl({ listeners }: SynapseConfig, resource: string): string | undefined {
  const listener = listeners?.find(
    ({ port, tls, resources }) => port && !tls && resources?.some(({ names }) => names?.includes(resource)),
  );
  if (!listener?.port) return undefined;
  const hosts = [...(listener.bind_addresses ?? []), listener.bind_address].flatMap((host) => host || []);
  const host = hosts.find((each) => !isIPv6(each)) ?? hosts[0] ?? '0.0.0.0';
  return listenerUrl({ host, port: listener.port });
}

/** The URL of the PostgreSQL database that holds Synapse's users. Undefined for SQLite. */
export function databaseUrl(synapse: SynapseConfig): string | undefined {
  const { database, databases } = synapse;
  const main =
    database ??
    Object.values(databases ?? {}).find(({ data_stores }) => data_stores?.includes('main') ?? true);
  if (main?.name !== 'psycopg2') return undefined;
  const given = Object.entries(main.args ?? {}).filter(([, value]) => value !== null);
  const texts = Object.fromEntries(given.map(([key, value]) => [key, String(value)]));
  const { dsn = '', database: dbname, ...own } = texts;
  // As in psycopg2, the other arguments override the dsn.
  const args = Object.entries({ ...readDsn(dsn), ...own, ...(dbname && { dbname }) })
    .filter(([key]) => !key.startsWith('cp_') && !CLIENT_SETTINGS.includes(key))
    .map(([key, value]) => [key, FILES.includes(key) ? absolutePath(synapse, value) : value] as const);
  return formatPostgresUrl(Object.fromEntries(args));
}

function readDsn(dsn: string): Record<string, string> {
  try {
    return isPostgresUrl(dsn) ? parsePostgresUrl(dsn) : keywordsIn(dsn);
  } catch (error) {
    throw new HeraldError(`Synapse's database.args.dsn ${messageOf(error)}`);
  }
}

/** libpq's other spelling: `host=db password='a b'`. */
function keywordsIn(dsn: string): Record<string, string> {
  const pairs = [...dsn.matchAll(/(\w+)\s*=\s*(?:'((?:\\.|[^'\\])*)'|((?:\\.|\S)*))/g)];
  return Object.fromEntries(
    pairs.map(([, key = '', quoted, bare]) => [key, (quoted ?? bare ?? '').replace(/\\(.)/g, '$1')]),
  );
}

/** Herald has another working folder than Synapse. A file that is not found is reported when Herald connects. */
function absolutePath(synapse: SynapseConfig, path: string): string {
  try {
    return path && path !== 'system' ? locate(synapse, 'database', path) : path;
  } catch {
    return path;
  }
}
