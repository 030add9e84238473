import { existsSync } from 'node:fs';
import { homedir, userInfo } from 'node:os';
import { HeraldError } from '../../runtime/errors.ts';
import { completeKeywords, type Keywords } from './keywords.ts';
import { parsePostgresUrl } from './url.ts';

const DEFAULT_PORT = 5432;
export const SOCKET_FOLDER = process.platform === 'linux' ? '/var/run/postgresql' : '/tmp';

/** One of the servers that a URL lists. */
export interface Host {
  /** A name, an IP address, or the folder of a Unix socket. */
  name: string;
  /** The IP address to use, without looking the name up. */
  address?: string;
  port: number;
  /** Herald's guess for a URL with no host. If it refuses the login, the next host is still tried. */
  guessed?: boolean;
}

/** A URL, with the environment and libpq's defaults filled in. */
export interface Settings extends Keywords {
  hosts: Host[];
  user: string;
  dbname: string;
  sslmode: string;
  /** Whether the URL or the environment says anything about TLS. */
  mentionsTls: boolean;
  /** Where .pgpass and .postgresql are. */
  home: string;
  /** OpenSSL's SSL_CERT_FILE. */
  systemRoots: string | undefined;
}

/** An error's message continues a sentence about the URL. */
export function readSettings(url: string, environment: NodeJS.ProcessEnv): Settings {
  const keywords = completeKeywords(parsePostgresUrl(url), environment);
  const trustsSystem = keywords.sslrootcert === 'system';
  const direct = keywords.sslnegotiation === 'direct';
  const sslmode = keywords.sslmode ?? (trustsSystem || direct ? 'verify-full' : 'prefer');
  if (trustsSystem && sslmode !== 'verify-full')
    throw new HeraldError('has sslrootcert=system, which is safe only with sslmode=verify-full. Set that.');
  if (direct && ['disable', 'allow', 'prefer'].includes(sslmode))
    throw new HeraldError('has sslnegotiation=direct, which needs sslmode=require or stricter. Set that.');
  const user = keywords.user ?? systemUser(environment);
  return {
    ...keywords,
    hosts: listHosts(keywords),
    user,
    dbname: keywords.dbname ?? user,
    sslmode,
    mentionsTls: Boolean(keywords.sslmode ?? keywords.sslrootcert ?? keywords.sslcert),
    home: environment.HOME || homeOfUser(),
    systemRoots: environment.SSL_CERT_FILE,
  };
}

export function isSocket({ name, address }: Host): boolean {
  return address === undefined && name.startsWith('/');
}

function listHosts({ host, hostaddr, port = '' }: Keywords): Host[] {
  const addresses = hostaddr?.split(',');
  const names = host?.split(',') ?? addresses ?? [''];
  const ports = port.split(',').map((each) => Number(each || DEFAULT_PORT));
  if ((addresses && addresses.length !== names.length) || ![1, names.length].includes(ports.length))
    throw new HeraldError(
      'has lists of host, hostaddr and port that differ in length. Give one of each per server.',
    );
  if (ports.some((each) => each < 1 || each > 65_535))
    throw new HeraldError('has a port that is not between 1 and 65535. Correct it.');
  if (names.some((name) => name.startsWith('@')))
    throw new HeraldError(
      "has a host that is an abstract socket, which Herald cannot use. Name the socket's folder.",
    );
  return names.flatMap((name, index): Host[] => {
    const [address, port] = [addresses?.[index] || undefined, ports[index] ?? ports[0] ?? DEFAULT_PORT];
    if (name || address) return [{ name: name || (address as string), address, port }];
    // With no host, psql uses the socket and node-postgres uses localhost. A URL written for either must work.
    const socket = existsSync(`${SOCKET_FOLDER}/.s.PGSQL.${port}`);
    return [...(socket ? [{ name: SOCKET_FOLDER, port, guessed: true }] : []), { name: 'localhost', port }];
  });
}

// A container may run under a user id that has no name and no home.
function systemUser(environment: NodeJS.ProcessEnv): string {
  try {
    return userInfo().username;
  } catch {
    return environment.USER ?? '';
  }
}

function homeOfUser(): string {
  try {
    return homedir();
  } catch {
    return '/';
  }
}
