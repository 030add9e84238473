import { isIPv6 } from 'node:net';
import { listenerUrl } from '../../config/load.ts';
import type { SynapseConfig } from './synapse-config.ts';

const DEFAULT_SOCKET_FOLDER = '/var/run/postgresql';
const TLS_KEYS = ['sslmode', 'sslcert', 'sslkey', 'sslrootcert'];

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
export function databaseUrl({ database, databases }: SynapseConfig): string | undefined {
  const main =
    database ??
    Object.values(databases ?? {}).find(({ data_stores }) => data_stores?.includes('main') ?? true);
  if (main?.name !== 'psycopg2') return undefined;
  const given = Object.entries(main.args ?? {}).filter(([, value]) => value !== null);
  const { dsn = '', ...own } = Object.fromEntries(given.map(([key, value]) => [key, String(value)]));
  if (/^postgres(ql)?:\/\//.test(dsn)) return dsn;

  const args = { ...keywordsIn(dsn), ...own };
  const { user = '', password, port } = args;
  const host = args.host || args.hostaddr || DEFAULT_SOCKET_FOLDER;
  const login = [user, ...(password ? [password] : [])].map(encodeURIComponent).join(':');
  const address = (isIPv6(host) ? `[${host}]` : encodeURIComponent(host)) + (port ? `:${port}` : '');
  const name = encodeURIComponent(args.dbname ?? args.database ?? user);
  return `postgres://${login && `${login}@`}${address}/${name}${tlsQuery(args)}`;
}

/** libpq's other spelling: `host=db password='a b'`. */
function keywordsIn(dsn: string): Record<string, string> {
  const pairs = [...dsn.matchAll(/(\w+)\s*=\s*(?:'((?:\\.|[^'\\])*)'|((?:\\.|\S)*))/g)];
  return Object.fromEntries(
    pairs.map(([, key = '', quoted, bare]) => [key, (quoted ?? bare ?? '').replace(/\\(.)/g, '$1')]),
  );
}

function tlsQuery(args: Record<string, string>): string {
  // The driver cannot fall back from TLS, so the modes that allow going without do so.
  if (!/^(require|verify)/.test(args.sslmode ?? '')) return '';
  const settings = Object.entries(args).filter(([key]) => TLS_KEYS.includes(key));
  return `?${new URLSearchParams([...settings, ['uselibpqcompat', 'true']])}`;
}
