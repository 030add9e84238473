// Reads a URL as libpq does. pg-connection-string cannot: it takes one host only, ends a password at # or ?,
// and reads + as a space. No message here repeats any part of the URL that could be a password.
import { isKeyword, refuse, type Keywords } from './keywords.ts';

export const POSTGRES_URL = /^postgres(ql)?:\/\//;
const ENCODE_PASSWORD = 'In a password, write / as %2F, @ as %40, & as %26 and % as %25.';

const MALFORMED = `is not like postgres://user:password@host:5432/database. ${ENCODE_PASSWORD} Put an IPv6 address in brackets.`;

// node-postgres's own spellings, and JDBC's.
const SSL_AS_MODE = new Map(
  Object.entries({ true: 'require', 1: 'require', 'no-verify': 'no-verify', 0: 'disable', false: 'disable' }),
);

export function isPostgresUrl(location: string): boolean {
  return POSTGRES_URL.test(location);
}

/** Returns the libpq keywords that a URL stands for. An error's message continues a sentence about the URL. */
export function parsePostgresUrl(url: string): Keywords {
  const [login, rest] = splitLogin(url.replace(POSTGRES_URL, '').trim());
  const [address, query = ''] = splitAt(rest, '?');
  const [hosts, name = ''] = splitAt(address, '/');
  // A / in the password ends the login early, and would put the rest of it in the database's name.
  if (login === undefined ? hosts.includes(':') && name.includes('@') : /@.*[/:]/.test(name))
    refuse(MALFORMED);
  const [user, password = ''] = splitAt(login ?? '', ':');
  const parts = { user: decode(user), password: decode(password), ...readHosts(hosts), dbname: decode(name) };
  const given = Object.fromEntries(Object.entries(parts).filter(([, value]) => value !== ''));
  return { ...given, ...readQuery(query, login === undefined && query.includes('@')) };
}

/** The reverse of `parsePostgresUrl`. The keywords need not be known ones. */
export function formatPostgresUrl(keywords: Record<string, string | undefined>): string {
  const { user = '', password, host = '', port = '', dbname = '', ...others } = keywords;
  const login = [user, ...(password ? [password] : [])].map(encodeURIComponent).join(':');
  const [hosts, ports] = [host.split(','), port.split(',')];
  const addresses = hosts.map((each, index) => {
    const ownPort = ports.length === 1 ? port : ports[index];
    const name =
      each.includes(':') && !each.startsWith('/') ? `[${encodeURI(each)}]` : encodeURIComponent(each);
    return ownPort ? `${name}:${ownPort}` : name;
  });
  // With several values of hostaddr and no host, the ports have no place in the address.
  const extra = ports.length > hosts.length ? { ...others, port } : others;
  const query = Object.entries(extra)
    .map(([key, value = '']) => `${key}=${encodeURIComponent(value)}`)
    .join('&');
  return `postgres://${login && `${login}@`}${addresses.join(',')}/${encodeURIComponent(dbname)}${query && `?${query}`}`;
}

/** Names a database without its credentials, for messages. */
export function describePostgres(url: string): string {
  try {
    const { host, hostaddr, port, dbname } = parsePostgresUrl(url);
    const address = formatPostgresUrl({ host: host ?? hostaddr, port, dbname });
    return decode(address.replace(POSTGRES_URL, ''));
  } catch {
    return 'the configured URL';
  }
}

function splitLogin(text: string): [login: string | undefined, rest: string] {
  // libpq ends the login at the first @, and node-postgres at the last. No host has one, so the last is meant.
  const login = /^[^/@]*(?:@[^/?@]*)*(?=@)/.exec(text)?.[0];
  if (login === undefined || isKeyword(/\?(\w+)=/.exec(login)?.[1] ?? '')) return [undefined, text];
  return [login, text.slice(login.length + 1)];
}

function readHosts(list: string): { host: string; port: string } {
  const addresses = list.split(',').map((address) => {
    const match = /^(?:\[([^\]]+)\]|([^:[]*))(?::(\d*))?$/.exec(address);
    if (!match) refuse(MALFORMED);
    return { host: decode(match[1] ?? match[2] ?? ''), port: match[3] ?? '' };
  });
  return {
    host: addresses.map(({ host }) => host).join(','),
    port: addresses.map(({ port }) => port).join(','),
  };
}

function readQuery(query: string, mayHoldPassword: boolean): Keywords {
  const keywords: Keywords = {};
  // A URL with this flag was written for node-postgres, which reads + as a space.
  const plusIsSpace = /(^|&)uselibpqcompat=true/.test(query);
  for (const pair of query.split('&').filter(Boolean)) {
    const [written, raw] = splitAt(pair, '=');
    const key = decode(written);
    // No server accepts the option -c+name, so that + can only stand for a space.
    const spaced = plusIsSpace || (key === 'options' && /-c\+|\+-[-c]/.test(raw ?? ''));
    const value = decode((spaced ? raw?.replaceAll('+', ' ') : raw) ?? '');
    if (raw !== undefined && isKeyword(key)) keywords[key] = value;
    else if (key === 'ssl' && SSL_AS_MODE.has(value)) keywords.sslmode ??= SSL_AS_MODE.get(value);
    else if (key === 'requiressl') keywords.sslmode = value === '1' ? 'require' : 'prefer';
    // An & in a password starts what looks like another parameter, so that one is not named.
    else if (mayHoldPassword || 'password' in keywords || 'sslpassword' in keywords || !/^\w+$/.test(key))
      refuse(`has a parameter that Herald does not know. Correct or remove it. ${ENCODE_PASSWORD}`);
    else if (isKeyword(key)) refuse(`has ${key} with no value. Write it like ${key}=VALUE.`);
    else refuse(`has the parameter ${key}, which Herald does not know. Correct or remove it.`);
  }
  return keywords;
}

function decode(text: string): string {
  if (text.includes('%00')) refuse('has %00, which PostgreSQL forbids. Remove it.');
  try {
    return decodeURIComponent(text);
  } catch {
    // psql refuses a stray %, as in the password 100%. This is how node-postgres reads one.
    return text.replace(/%[0-7]\d/g, decodeURIComponent);
  }
}

function splitAt(text: string, separator: string): [before: string, after?: string] {
  const index = text.indexOf(separator);
  return index < 0 ? [text] : [text.slice(0, index), text.slice(index + 1)];
}
