import pg from 'pg';
import { messageOf } from '../../runtime/errors.ts';
import { findPassword, isSocket, type Host, type Settings } from './settings.ts';
import { tlsOptions } from './tls.ts';

const KEEPALIVE_IDLE_SECONDS = 60;
const NO_TLS = 'The server does not support SSL connections';

// Ids and counts stay far below 2^53, and the embedded database returns them as numbers too.
const types = new pg.TypeOverrides();
types.setTypeParser(pg.types.builtins.INT8, Number);

export class ServerSilent extends Error {
  constructor() {
    super('the database server did not respond in time');
  }
}

export interface Deadline {
  /** No limit if 0. */
  ms: number;
  signal: AbortSignal;
}

/** Logs in at one address, with TLS or without, in the order that sslmode gives. */
export async function logIn(settings: Settings, host: Host, deadline: Deadline): Promise<pg.Client> {
  const [first = false, second] = tlsOrder(settings, host);
  // Not inside the `try`: an unreadable certificate file is no reason to go without TLS.
  const firstAttempt = connect(settings, host, first, deadline);
  try {
    return await firstAttempt;
  } catch (error) {
    const unreachable =
      error instanceof ServerSilent || (error as NodeJS.ErrnoException).syscall === 'connect';
    if (second === undefined || unreachable) throw error;
    return connect(settings, host, second, deadline).catch((secondError: unknown) => {
      const reasons = new Set([error, secondError].map(messageOf).filter((reason) => reason !== NO_TLS));
      const reported = messageOf(secondError) === NO_TLS ? error : secondError;
      throw Object.assign(reported as Error, { message: [...reasons].join(', and then ') });
    });
  }
}

/** Cuts the connection if `work` is not done by the deadline. */
export async function withDeadline<Result>(
  client: pg.Client,
  { ms, signal }: Deadline,
  work: () => Promise<Result>,
): Promise<Result> {
  const cut = (cause?: Error): void => void client.connection.stream.destroy(cause);
  const abort = (): void => cut(signal.reason as Error);
  const timer = ms > 0 ? setTimeout(() => cut(new ServerSilent()), ms) : undefined;
  signal.addEventListener('abort', abort);
  try {
    signal.throwIfAborted();
    return await work();
  } catch (error) {
    cut();
    throw error;
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', abort);
  }
}

/** Ends a connection, without waiting for a reply that a silent server would never send. */
export function logOut(client: pg.Client): void {
  void client.end();
  const { stream } = client.connection;
  stream.end(() => stream.destroy());
  setTimeout(() => stream.destroy(), 1000).unref();
}

function tlsOrder({ sslmode }: Settings, host: Host): boolean[] {
  if (sslmode === 'disable' || isSocket(host)) return [false];
  if (sslmode === 'allow') return [false, true];
  return sslmode === 'prefer' ? [true, false] : [true];
}

/** Throws at once, and not as a rejection, if a certificate file cannot be read. */
function connect(settings: Settings, host: Host, useTls: boolean, deadline: Deadline): Promise<pg.Client> {
  const ssl = useTls && tlsOptions(settings, host);
  const mustBind = settings.channel_binding === 'require';
  const unbound = new Error('channel_binding is require, and the server did not use it');
  let [offeredBinding, bound] = [false, false];
  const client = new pg.Client({
    host: host.address ?? host.name,
    port: host.port,
    user: settings.user,
    database: settings.dbname,
    password(): string {
      if (mustBind && !offeredBinding) throw unbound;
      return findPassword(settings, host);
    },
    ssl,
    sslnegotiation: ssl && settings.sslnegotiation === 'direct' ? 'direct' : 'postgres',
    enableChannelBinding: useTls && settings.channel_binding !== 'disable',
    options: settings.options,
    application_name: settings.application_name ?? settings.fallback_application_name,
    keepAlive: Number(settings.keepalives) !== 0,
    keepAliveInitialDelayMillis: (Number(settings.keepalives_idle) || KEEPALIVE_IDLE_SECONDS) * 1000,
    statement_timeout: Number(settings.statement_timeout ?? 0),
    lock_timeout: Number(settings.lock_timeout ?? 0),
    idle_in_transaction_session_timeout: Number(settings.idle_in_transaction_session_timeout ?? 0),
    query_timeout: Number(settings.query_timeout ?? 0),
    pipeline: true,
    types,
  });
  // Without a listener, a connection that the server closes would end the process.
  client.on('error', () => undefined);
  client.connection
    .on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
      offeredBinding = useTls && mechanisms.includes('SCRAM-SHA-256-PLUS');
    })
    .on('authenticationSASLFinal', () => (bound = offeredBinding));
  return withDeadline(client, deadline, async () => {
    await client.connect();
    if (mustBind && !bound) throw unbound;
    return client;
  });
}
