import { existsSync, readFileSync, statSync } from 'node:fs';
import { homedir, userInfo } from 'node:os';
import { join } from 'node:path';
import { completeKeywords, refuse, type Keywords } from './keywords.ts';
import { parsePostgresUrl } from './url.ts';

const DEFAULT_PORT = 5432;
const SOCKET_FOLDER = process.platform === 'linux' ? '/var/run/postgresql' : '/tmp';

const PASSWORD_LINE = new RegExp(
  `^${Array(5)
    .fill(String.raw`((?:\\.|[^:\\])*)`)
    .join(':')}`,
);
const OPEN_TO_OTHERS = 0o077;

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
    refuse('has sslrootcert=system, which is safe only with sslmode=verify-full. Set that.');
  if (direct && ['disable', 'allow', 'prefer'].includes(sslmode))
    refuse('has sslnegotiation=direct, which needs sslmode=require or stricter. Set that.');
  const user = keywords.user ?? unlessThrown(() => userInfo().username) ?? environment.USER ?? '';
  return {
    ...keywords,
    hosts: listHosts(keywords),
    user,
    dbname: keywords.dbname ?? user,
    sslmode,
    mentionsTls: Boolean(keywords.sslmode ?? keywords.sslrootcert ?? keywords.sslcert),
    home: environment.HOME || (unlessThrown(homedir) ?? '/'),
    systemRoots: environment.SSL_CERT_FILE,
  };
}

/** The password from the URL, the environment or the password file. Called only if the server asks for one. */
export function findPassword(settings: Settings, { name, port }: Host): string {
  if (settings.password) return settings.password;
  const path = settings.passfile ?? join(settings.home, '.pgpass');
  const file = statSync(path, { throwIfNoEntry: false });
  if (file && process.platform !== 'win32' && file.mode & OPEN_TO_OTHERS)
    throw new Error(`${path} is not used, because other users may read it (run chmod 600 on it)`);
  const unescaped = (field = ''): string => field.replace(/\\(.)/g, '$1');
  const wanted = [name === SOCKET_FOLDER ? 'localhost' : name, String(port), settings.dbname, settings.user];
  for (const line of file ? readFileSync(path, 'utf8').split(/\r?\n/) : []) {
    const fields = line.startsWith('#') ? undefined : PASSWORD_LINE.exec(line)?.slice(1);
    if (fields && wanted.every((value, index) => fields[index] === '*' || unescaped(fields[index]) === value))
      return unescaped(fields[4]);
  }
  throw new Error(`the server asks for a password, and there is none in the URL, PGPASSWORD or ${path}`);
}

export function isSocket({ name, address }: Host): boolean {
  return address === undefined && name.startsWith('/');
}

function listHosts({ host, hostaddr, port = '' }: Keywords): Host[] {
  const addresses = hostaddr?.split(',');
  const names = host?.split(',') ?? addresses ?? [''];
  const ports = port.split(',').map((each) => Number(each || DEFAULT_PORT));
  if ((addresses && addresses.length !== names.length) || ![1, names.length].includes(ports.length))
    refuse('has lists of host, hostaddr and port that differ in length. Give one of each per server.');
  if (ports.some((each) => each < 1 || each > 65_535))
    refuse('has a port that is not between 1 and 65535. Correct it.');
  if (names.some((name) => name.startsWith('@')))
    refuse("has a host that is an abstract socket, which Herald cannot use. Name the socket's folder.");
  return names.flatMap((name, index): Host[] => {
    const [address, port] = [addresses?.[index] || undefined, ports[index] ?? ports[0] ?? DEFAULT_PORT];
    if (name || address) return [{ name: name || (address as string), address, port }];
    // With no host, psql uses the socket and node-postgres uses localhost. A URL written for either must work.
    const socket = existsSync(`${SOCKET_FOLDER}/.s.PGSQL.${port}`);
    return [...(socket ? [{ name: SOCKET_FOLDER, port, guessed: true }] : []), { name: 'localhost', port }];
  });
}

// A container may run under a user id that has no name and no home.
function unlessThrown(read: () => string): string | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
