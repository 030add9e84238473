import { HeraldError, messageOf } from '../../runtime/errors.ts';
import { Connection, type Timeouts } from './connection.ts';
import { Hosts, type Session } from './hosts.ts';
import { TCP_TUNING } from './keywords.ts';
import { logOut, ServerSilent, type Deadline } from './login.ts';
import { Pool } from './pool.ts';
import { askProgress } from './progress.ts';
import { readSettings, type Settings } from './settings.ts';
import { tlsWarning } from './tls.ts';
import { describePostgres } from './url.ts';

interface ServerOptions {
  connections: number;
  timeouts: Timeouts;
  /** The oldest major version of PostgreSQL that will do. */
  oldest: number;
  /** Passes over a read-only server, whatever the URL's target_session_attrs. */
  mustWrite: boolean;
  /** Whether to ask the server about a silent statement. If not, it gets `timeouts.unknown` to end. */
  asksProgress: boolean;
  environment: NodeJS.ProcessEnv;
  warn: (message: string) => void;
}

/** The connections to the server that a URL names. Nothing is opened, or refused, before the first use. */
export class Server extends Pool {
  readonly warnings: string[] = [];
  private hosts: Hosts | undefined;

  constructor(
    private readonly url: string,
    private readonly options: ServerOptions,
  ) {
    super(options.connections, options.timeouts);
  }

  protected async open(): Promise<Connection> {
    const { timeouts, mustWrite, asksProgress, oldest } = this.options;
    const hosts = (this.hosts ??= this.readHosts({ ms: timeouts.reply, signal: this.closing.signal }));
    const session = await hosts.connect();
    if (parseInt(session.version, 10) < oldest) {
      logOut(session.client);
      throw new HeraldError(
        `The database ${describePostgres(this.url)} is on PostgreSQL ${session.version.split(' ')[0]}, ` +
          `and Herald needs ${oldest} or later. Upgrade the server.`,
      );
    }
    this.warnAbout(hosts.settings, session);
    return new Connection(session, {
      timeouts,
      progressOf: async (tag) => (asksProgress ? askProgress(hosts, session, tag) : 'unknown'),
      onServerChange: (cause) => {
        if (mustWrite || cause instanceof ServerSilent) this.discardAll(cause);
      },
    });
  }

  private readHosts(deadline: Deadline): Hosts {
    try {
      return new Hosts(readSettings(this.url, this.options.environment), deadline, this.options.mustWrite);
    } catch (error) {
      throw new HeraldError(this.aboutUrl(messageOf(error)));
    }
  }

  private warnAbout(settings: Settings, { client, host }: Session): void {
    const unused = TCP_TUNING.filter((keyword) => settings[keyword]).join(', ');
    const ignored =
      unused && `sets ${unused}, which Herald cannot apply. Remove that: Herald has its own time limits.`;
    for (const problem of [ignored, tlsWarning(settings, host, client.connection.stream)]) {
      if (!problem || this.warnings.includes(this.aboutUrl(problem))) continue;
      this.warnings.push(this.aboutUrl(problem));
      this.options.warn(this.aboutUrl(problem));
    }
  }

  private aboutUrl(problem: string): string {
    return `The URL of the database ${describePostgres(this.url)} ${problem}`;
  }
}
