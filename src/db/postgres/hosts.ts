import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import pg from 'pg';
import { messageOf } from '../../runtime/errors.ts';
import { logIn, logOut, ServerSilent, withDeadline, type Deadline } from './login.ts';
import { isSocket, type Host, type Settings } from './settings.ts';

const CANNOT_CONNECT_NOW = '57P03';
const SHORTEST_CONNECT_SECONDS = 2;
/** A host that did not respond is tried last for this long, or every new connection would wait for it first. */
const AVOID_SILENT_MS = 60_000;

// A pooler makes up the process id that it gives at login ($1), since no one process serves the client. Only a
// direct connection gets Herald's name: PgBouncer would pass it on to the next client that has none.
const DESCRIBE_SERVER = `SELECT pg_backend_pid() = $1 AS direct,
  CASE WHEN pg_backend_pid() = $1 AND current_setting('application_name') = ''
    THEN set_config('application_name', 'herald', false) END,
  pg_is_in_recovery() AS standby,
  current_setting('transaction_read_only') = 'on' AS read_only, current_setting('server_version') AS version`;

type ServerFacts = Pick<Session, 'direct' | 'version'> & { standby: boolean; read_only: boolean };

/** For each value of target_session_attrs, why a server will not do. */
const UNSUITABLE: Record<string, (server: ServerFacts) => string | false> = {
  'read-write': ({ read_only }) => read_only && 'the server is read-only',
  'read-only': ({ read_only }) => !read_only && 'the server is not read-only',
  primary: ({ standby }) => standby && 'the server is a standby',
  standby: ({ standby }) => !standby && 'the server is not a standby',
};

export interface Session {
  client: pg.Client;
  /** With the address that was used. */
  host: Host;
  /** Whether the server's process serves this connection alone, with no pooler between them. */
  direct: boolean;
  /** Such as `16.4 (Debian 16.4-1)`. */
  version: string;
}

/** Picks a server among a URL's hosts, as libpq does. */
export class Hosts {
  private readonly silentAt = new Map<Host, number>();

  constructor(
    readonly settings: Settings,
    /** For a reply, and for a login unless the URL has a connect_timeout. */
    readonly deadline: Deadline,
    private readonly mustWrite: boolean,
  ) {}

  async connect(): Promise<Session> {
    const wanted = this.settings.target_session_attrs ?? 'any';
    if (wanted !== 'prefer-standby') return this.find(wanted);
    return this.find('standby').catch(() => this.find('any'));
  }

  private async find(wanted: string): Promise<Session> {
    const failures: [Host, unknown][] = [];
    for (const listed of this.inOrder()) {
      const addresses = await resolve(listed).catch((error: unknown) => void failures.push([listed, error]));
      for (const host of addresses ?? []) {
        try {
          return await this.open(host, wanted);
        } catch (error) {
          failures.push([host, error]);
          if (error instanceof ServerSilent) this.silentAt.set(listed, performance.now());
          if (isRefusedLogin(error) && !host.guessed) throw combine(failures);
        }
      }
    }
    throw combine(failures);
  }

  private inOrder(): Host[] {
    const random = this.settings.load_balance_hosts === 'random';
    const isAvoided = (host: Host): boolean =>
      performance.now() - (this.silentAt.get(host) ?? -Infinity) < AVOID_SILENT_MS;
    return this.settings.hosts
      .map((host) => ({ host, rank: Number(isAvoided(host)) + (random ? Math.random() : 0) }))
      .sort((one, other) => one.rank - other.rank)
      .map(({ host }) => host);
  }

  private async open(host: Host, wanted: string): Promise<Session> {
    const { settings, deadline } = this;
    const seconds = Number(settings.connect_timeout);
    const ms = seconds > 0 ? Math.max(seconds, SHORTEST_CONNECT_SECONDS) * 1000 : 0;
    const client = await logIn(settings, host, settings.connect_timeout ? { ...deadline, ms } : deadline);
    const { processID } = client as pg.Client & { processID: number | null };
    const describe = (): Promise<pg.QueryResult> => client.query(DESCRIBE_SERVER, [processID ?? 0]);
    const server = (await withDeadline(client, deadline, describe)).rows[0] as ServerFacts;
    const reason = UNSUITABLE[wanted]?.(server) || (this.mustWrite && UNSUITABLE['read-write']?.(server));
    if (!reason) return { client, host, direct: server.direct, version: server.version };
    logOut(client);
    throw new Error(reason);
  }
}

/** A name may stand for several servers, of which only one is the primary. */
async function resolve(host: Host): Promise<Host[]> {
  if (host.address || isSocket(host) || isIP(host.name)) return [host];
  return (await lookup(host.name, { all: true })).map(({ address }) => ({ ...host, address }));
}

/** As in libpq, a wrong password or database ends the search. */
function isRefusedLogin(error: unknown): boolean {
  return error instanceof pg.DatabaseError && error.code !== CANNOT_CONNECT_NOW;
}

function combine(failures: [Host, unknown][]): unknown {
  const errors = failures.map(([, error]) => error);
  if (failures.length === 1) return errors[0];
  const reasons = failures.map(
    ([host, error]) => `${host.address ?? host.name} port ${host.port}: ${messageOf(error)}`,
  );
  return new AggregateError(errors, reasons.join('; '));
}
