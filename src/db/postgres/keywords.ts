// Every libpq connection keyword, and what Herald makes of it.
import { HeraldError } from '../../runtime/errors.ts';

/** The environment variable that gives the value when the URL does not, and the values that Herald can honour. */
type Rule = { variable?: string; accepts?: Accepted };

interface Accepted {
  pattern: RegExp;
  fix: string;
}

const oneOf = (...values: string[]): Accepted => ({
  pattern: new RegExp(`^(${values.join('|')})$`),
  fix: `Set it to ${values.length > 1 ? 'one of ' : ''}${values.join(', ')}, or remove it.`,
});
const NUMBER = { pattern: /^\s*-?\d{1,9}\s*$/, fix: 'Give a whole number.' };
const PORTS = { pattern: /^\d{0,5}(,\d{0,5})*$/, fix: 'Give a number, or one for each host.' };
const NOTHING = { pattern: /^$/, fix: 'Remove it.' };
const TLS_VERSION = oneOf('TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3');
const SSL_MODES = oneOf('disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full', 'no-verify');
const SERVER_KINDS = oneOf('any', 'read-write', 'read-only', 'primary', 'standby', 'prefer-standby');

const RULES = {
  host: { variable: 'PGHOST' },
  hostaddr: { variable: 'PGHOSTADDR', accepts: { pattern: /^[\da-f.:,]*$/i, fix: 'Give an IP address.' } },
  port: { variable: 'PGPORT', accepts: PORTS },
  dbname: { variable: 'PGDATABASE' },
  user: { variable: 'PGUSER' },
  password: { variable: 'PGPASSWORD' },
  passfile: { variable: 'PGPASSFILE' },
  channel_binding: { variable: 'PGCHANNELBINDING', accepts: oneOf('disable', 'prefer', 'require') },
  connect_timeout: { variable: 'PGCONNECT_TIMEOUT', accepts: NUMBER },
  target_session_attrs: { variable: 'PGTARGETSESSIONATTRS', accepts: SERVER_KINDS },
  load_balance_hosts: { variable: 'PGLOADBALANCEHOSTS', accepts: oneOf('disable', 'random') },
  options: { variable: 'PGOPTIONS' },
  application_name: { variable: 'PGAPPNAME' },
  fallback_application_name: {},
  client_encoding: { accepts: { pattern: /^(utf-?8|unicode|auto)$/i, fix: 'Set it to UTF8, or remove it.' } },
  keepalives: { accepts: NUMBER },
  keepalives_idle: { accepts: NUMBER },
  keepalives_interval: { accepts: NUMBER },
  keepalives_count: { accepts: NUMBER },
  tcp_user_timeout: { accepts: NUMBER },

  sslmode: { variable: 'PGSSLMODE', accepts: SSL_MODES },
  sslnegotiation: { variable: 'PGSSLNEGOTIATION', accepts: oneOf('postgres', 'direct') },
  sslrootcert: { variable: 'PGSSLROOTCERT' },
  sslcrl: { variable: 'PGSSLCRL' },
  sslcert: { variable: 'PGSSLCERT' },
  sslkey: { variable: 'PGSSLKEY' },
  sslpassword: {},
  sslcertmode: { variable: 'PGSSLCERTMODE', accepts: oneOf('disable', 'allow') },
  sslsni: { variable: 'PGSSLSNI', accepts: oneOf('0', '1') },
  sslcompression: { variable: 'PGSSLCOMPRESSION', accepts: oneOf('0') },
  ssl_min_protocol_version: { variable: 'PGSSLMINPROTOCOLVERSION', accepts: TLS_VERSION },
  ssl_max_protocol_version: { variable: 'PGSSLMAXPROTOCOLVERSION', accepts: TLS_VERSION },

  gssencmode: { variable: 'PGGSSENCMODE', accepts: oneOf('disable', 'prefer') },
  gssdelegation: { accepts: oneOf('0') },
  gsslib: { accepts: NOTHING },
  krbsrvname: { accepts: NOTHING },
  replication: { accepts: NOTHING },
  require_auth: { variable: 'PGREQUIREAUTH', accepts: NOTHING },
  requirepeer: { variable: 'PGREQUIREPEER', accepts: NOTHING },
  service: { variable: 'PGSERVICE', accepts: NOTHING },
  sslcrldir: { variable: 'PGSSLCRLDIR', accepts: NOTHING },

  // Not libpq's, but node-postgres's. The times are in milliseconds.
  uselibpqcompat: {},
  statement_timeout: { accepts: NUMBER },
  lock_timeout: { accepts: NUMBER },
  idle_in_transaction_session_timeout: { accepts: NUMBER },
  query_timeout: { accepts: NUMBER },
} satisfies Record<string, Rule>;

type Keyword = keyof typeof RULES;

export type Keywords = Partial<Record<Keyword, string>>;

/** Node.js cannot set these. They only tune how soon a dead server is noticed, and Herald has its own time limits. */
export const TCP_TUNING = ['keepalives_interval', 'keepalives_count', 'tcp_user_timeout'] as const;

export function isKeyword(name: string): name is Keyword {
  return Object.hasOwn(RULES, name);
}

/** Throws an error whose message continues a sentence about the URL. */
export function refuse(problem: string): never {
  throw new HeraldError(problem);
}

/** Adds what the environment says and the URL does not, and refuses what Herald cannot honour. */
export function completeKeywords(fromUrl: Keywords, environment: NodeJS.ProcessEnv): Keywords {
  const keywords: Keywords = {};
  for (const [key, { variable, accepts }] of Object.entries(RULES) as [Keyword, Rule][]) {
    const value = fromUrl[key] ?? (variable && environment[variable]);
    if (!value) continue;
    if (accepts && !accepts.pattern.test(value)) {
      const origin = key in fromUrl ? `sets ${key}` : `gets ${key} from the environment variable ${variable}`;
      refuse(`${origin}, and Herald cannot honour that value. ${accepts.fix}`);
    }
    keywords[key] = value;
  }
  if (environment.PGREQUIRESSL?.startsWith('1')) keywords.sslmode ??= 'require';
  return keywords;
}
