import { hash, randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { codeOf } from '../../runtime/errors.ts';
import type { Session } from './hosts.ts';
import { logOut, ServerSilent } from './login.ts';
import type { Progress } from './progress.ts';

const READ_ONLY_TRANSACTION = '25006';

// A plan made while a table was empty reads all of it, and PostgreSQL keeps that plan until the next ANALYZE,
// however the table grows. So a connection drops its plans once they are both this old and this much used.
const PLAN_MS = 1000;
const PLAN_USES = 25;

const preparedNames = new Map<string, string>();

/** Time limits, in milliseconds. */
export interface Timeouts {
  /** For what is never slow on a working server: a login, a BEGIN, or waiting for a free connection. */
  reply: number;
  /** How long a statement may be silent before Herald checks on it, and between two checks. */
  quiet: number;
  /** For a statement of which the server cannot say whether it is still running. */
  unknown: number;
  /** For a reply that may be on its way already, and for a connection while the server is known to be silent. */
  brief: number;
}

export const TIMEOUTS: Timeouts = { reply: 10_000, quiet: 3000, unknown: 300_000, brief: 1000 };

/** What a connection needs from the server that opened it. */
interface Monitor {
  timeouts: Timeouts;
  progressOf: (tag: string) => Promise<Progress>;
  /** The server has gone silent or read-only, so its other connections are no good either. */
  onServerChange: (error: unknown) => void;
}

interface Statement {
  text: string;
  values?: readonly unknown[];
  prepare?: boolean;
  /** Refuses text that holds several statements, even with no values. */
  single?: boolean;
}

/** The statements that start and end a transaction. */
interface Bounds {
  begin: string;
  succeed: string;
  fail: string;
}

/** One connection, which is cut when the server goes silent but not when a statement is merely slow. */
export class Connection {
  /** Why the connection cannot be used, if it cannot. */
  private failure: Error | undefined;
  private pending = 0;
  private beginning = false;
  private plans: { since: number; uses: number } | undefined;
  private readonly socket: Socket;
  /** Starts every statement, so that it can be found in pg_stat_activity whichever process a pooler picks. */
  private readonly tag = `/* herald ${randomBytes(6).toString('hex')} */ `;

  constructor(
    private readonly session: Session,
    private readonly monitor: Monitor,
  ) {
    this.socket = session.client.connection.stream as Socket;
    session.client.on('error', (error) => (this.failure ??= error));
    this.socket.setTimeout(monitor.timeouts.quiet).on('timeout', () => void this.cutIfSilent());
  }

  get reusable(): boolean {
    return !this.failure && this.pending === 0 && this.session.client.getTransactionStatus() === 'I';
  }

  /** Sends the statement at once, without waiting for the replies to those before it. */
  async run({ text, values = [], prepare, single }: Statement): Promise<pg.QueryResult> {
    if (this.failure) throw this.failure;
    const { client, direct } = this.session;
    const query = { text: this.tag + text, values: [...values], ...(single && { queryMode: 'extended' }) };
    this.pending++;
    try {
      // Behind a pooler, a prepared statement would stay on a server connection that others get next.
      return await client.query(prepare && direct ? { ...query, name: this.prepare(text) } : query);
    } catch (error) {
      if (codeOf(error) === READ_ONLY_TRANSACTION) this.monitor.onServerChange(error);
      throw error;
    } finally {
      this.pending--;
    }
  }

  async transaction<Result>({ begin, succeed, fail }: Bounds, work: () => Promise<Result>): Promise<Result> {
    try {
      await this.begin(begin);
      const result = await work();
      await this.run({ text: succeed });
      return result;
    } catch (error) {
      // If this fails too, the connection is not used again.
      await this.run({ text: fail }).catch(() => undefined);
      throw error;
    }
  }

  /** Runs one statement in a transaction of its own, in one round trip. After an error, COMMIT rolls back. */
  async runAlone({ begin, succeed }: Bounds, statement: Statement): Promise<pg.QueryResult> {
    this.socket.cork();
    const replies = [this.begin(begin), this.run(statement), this.run({ text: succeed })] as const;
    this.socket.uncork();
    for (const reply of await Promise.allSettled(replies))
      if (reply.status === 'rejected') throw reply.reason;
    return replies[1];
  }

  close(): void {
    this.failure ??= new Error('the database connection is closed');
    logOut(this.session.client);
  }

  /** Returns the name under which the connection keeps this statement. */
  private prepare(text: string): string {
    this.plans ??= { since: performance.now(), uses: 0 };
    if (++this.plans.uses > PLAN_USES && performance.now() - this.plans.since > PLAN_MS) {
      this.plans = undefined;
      // Not awaited, since the caller's COMMIT must follow the query. If this fails, so does the query.
      this.session.client.query('DISCARD PLANS').catch(() => undefined);
    }
    const name = preparedNames.get(text) ?? `herald_${hash('sha256', text, 'hex').slice(0, 32)}`;
    preparedNames.set(text, name);
    return name;
  }

  private async begin(text: string): Promise<void> {
    this.beginning = true;
    await this.run({ text }).finally(() => (this.beginning = false));
  }

  private async cutIfSilent(): Promise<void> {
    const { timeouts, progressOf, onServerChange } = this.monitor;
    const received = this.socket.bytesRead;
    const isSilent = (): boolean => this.pending > 0 && !this.failure && this.socket.bytesRead === received;
    const pause = (ms: number): Promise<void> => sleep(ms, undefined, { ref: false });
    if (!isSilent()) return;

    if (this.beginning) await pause(timeouts.reply - timeouts.quiet - timeouts.brief);
    let seenAt = performance.now() - timeouts.quiet;
    while (!this.beginning && isSilent()) {
      const progress = await progressOf(this.tag);
      if (progress === 'running') seenAt = performance.now();
      else if (progress === 'lost' || performance.now() - seenAt > timeouts.unknown) break;
      await pause(timeouts.quiet);
    }
    await pause(timeouts.brief);
    if (!isSilent()) return;
    this.failure = new ServerSilent();
    this.socket.destroy(this.failure);
    onServerChange(this.failure);
  }
}
