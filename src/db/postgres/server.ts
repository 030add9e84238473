import { setMaxListeners } from 'node:events';
import { HeraldError, messageOf } from '../../runtime/errors.ts';
import { Connection, type Patience } from './connection.ts';
import { Hosts, type Session } from './hosts.ts';
import { TCP_TUNING } from './keywords.ts';
import { logOut, ServerSilent } from './login.ts';
import { Pool } from './pool.ts';
import { askProgress } from './progress.ts';
import { tooOld } from './requirements.ts';
import { readSettings, type Settings } from './settings.ts';
import { tlsWarning } from './tls.ts';
import { describePostgres } from './url.ts';

export interface ServerOptions {
  connections: number;
  patience: Patience;
  /** The oldest major version of PostgreSQL that will do. */
  oldest: number;
  /** Passes over a read-only server, whatever the URL's target_session_attrs. */
  mustWrite: boolean;
  /** Whether to ask the server about a silent statement. If not, it gets `patience.unknown` to end. */
  asksProgress: boolean;
  environment: NodeJS.ProcessEnv;
  warn: (message: string) => void;
}

/** The connections to the server that a URL names. Nothing is opened, or refused, before the first use. */
export class Server {
  readonly warnings: string[] = [];
  private readonly pool: Pool;
  private readonly closing = new AbortController();
  private target: { settings: Settings; hosts: Hosts } | undefined;

  constructor(
    private readonly url: string,
    private readonly options: ServerOptions,
  ) {
    this.pool = new Pool(() => this.open(), options.connections, options.patience);
    // Each connection that is being opened listens.
    setMaxListeners(0, this.closing.signal);
  }

  use<Result>(work: (connection: Connection) => Promise<Result>): Promise<Result> {
    return this.pool.use(work);
  }

  close(): Promise<void> {
    this.closing.abort(new Error('the database is closed'));
    return this.pool.close();
  }

  private async open(): Promise<Connection> {
    const { patience, mustWrite, asksProgress, oldest } = this.options;
    const deadline = { ms: patience.reply, signal: this.closing.signal };
    if (!this.target) {
      const settings = this.readSettings();
      this.target = { settings, hosts: new Hosts(settings, deadline, mustWrite) };
    }
    const { settings, hosts } = this.target;
    const session = await hosts.connect();
    if (parseInt(session.version, 10) < oldest) {
      logOut(session.client);
      throw tooOld(describePostgres(this.url), session.version, oldest);
    }
    this.warnAbout(settings, session);
    return new Connection(session, {
      patience,
      progressOf: async (tag) => (asksProgress ? askProgress(settings, session, tag, deadline) : 'unknown'),
      onServerChange: (cause) => {
        if (mustWrite || cause instanceof ServerSilent) this.pool.startAfresh(cause);
      },
    });
  }

  private readSettings(): Settings {
    try {
      return readSettings(this.url, this.options.environment);
    } catch (error) {
      throw new HeraldError(`The URL of the database ${describePostgres(this.url)} ${messageOf(error)}`);
    }
  }

  private warnAbout(settings: Settings, { client, host }: Session): void {
    const unused = TCP_TUNING.filter((keyword) => settings[keyword]);
    if (unused.length > 0)
      this.warn(
        `sets ${unused.join(', ')}, which Herald cannot apply. Remove that: Herald has its own time limits.`,
      );
    const unsafe = tlsWarning(settings, host, client.connection.stream);
    if (unsafe) this.warn(unsafe);
  }

  private warn(problem: string): void {
    const warning = `The URL of the database ${describePostgres(this.url)} ${problem}`;
    if (this.warnings.includes(warning)) return;
    this.warnings.push(warning);
    this.options.warn(warning);
  }
}
