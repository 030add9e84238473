// pg.Pool has one time limit for both waiting and connecting, so it cannot try several hosts and still fail quickly
// while the server is silent. It also waits for ever to close a connection to a silent server.
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection, Timeouts } from './connection.ts';
import { ServerSilent } from './login.ts';

const CLOSE_IDLE_AFTER_MS = 10_000;

export abstract class Pool {
  private readonly idle: { connection: Connection; timer: NodeJS.Timeout }[] = [];
  /** Those opened since the last `discardAll`. No other is used again. */
  private current = new WeakSet<Connection>();
  private readonly waiting = new Set<() => void>();
  /** Callers that have a connection or are opening one. */
  private callers = 0;
  /** Until a connection works again, callers fail quickly rather than each wait out the silence. */
  private silent = false;
  protected readonly closing = new AbortController();
  private onUnused: (() => void) | undefined;

  constructor(
    private readonly size: number,
    private readonly timeouts: Timeouts,
  ) {
    // Each connection that is being opened listens.
    setMaxListeners(0, this.closing.signal);
  }

  protected abstract open(): Promise<Connection>;

  async use<Result>(work: (connection: Connection) => Promise<Result>): Promise<Result> {
    this.closing.signal.throwIfAborted();
    if (this.callers < this.size) this.callers++;
    else await this.waitForTurn();
    const connection = this.takeIdle() ?? (await this.openForCaller());
    try {
      return await work(connection);
    } finally {
      this.release(connection);
    }
  }

  /** Closes the idle connections now, and the others when their work ends. */
  protected discardAll(cause?: unknown): void {
    this.silent ||= cause instanceof ServerSilent;
    this.current = new WeakSet();
    for (let connection; (connection = this.takeIdle());) connection.close();
  }

  /** Resolves once the work under way has ended. */
  async close(): Promise<void> {
    this.closing.abort(new Error('the database is closed'));
    this.discardAll();
    if (this.callers > 0) await new Promise<void>((resolve) => (this.onUnused = resolve));
  }

  private waitForTurn(): Promise<void> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => {
        this.waiting.delete(takeTurn);
        reject(this.silent ? new ServerSilent() : new Error('no database connection came free in time'));
      };
      const timer = setTimeout(giveUp, this.silent ? this.timeouts.brief : this.timeouts.reply);
      const takeTurn = (): void => {
        this.waiting.delete(takeTurn);
        clearTimeout(timer);
        resolve();
      };
      this.waiting.add(takeTurn);
    });
  }

  private endTurn(): void {
    const [next] = this.waiting;
    if (next) next();
    else if (--this.callers === 0) this.onUnused?.();
  }

  private takeIdle(): Connection | undefined {
    for (let entry; (entry = this.idle.pop());) {
      clearTimeout(entry.timer);
      if (entry.connection.reusable) return entry.connection;
      entry.connection.close();
    }
    return undefined;
  }

  private async openForCaller(): Promise<Connection> {
    const opening = this.openNew();
    if (!this.silent) return opening;
    const opened = await Promise.race([opening, sleep(this.timeouts.brief, undefined, { ref: false })]);
    if (opened) return opened;
    // The attempt goes on, so that the next caller may find a connection. It keeps this caller's place until then.
    opening.then((connection) => this.release(connection)).catch(() => undefined);
    throw new ServerSilent();
  }

  private async openNew(): Promise<Connection> {
    try {
      const connection = await this.open();
      this.silent = false;
      this.current.add(connection);
      return connection;
    } catch (error) {
      const causes: unknown[] = error instanceof AggregateError ? error.errors : [error];
      this.silent = causes.some((cause) => cause instanceof ServerSilent);
      this.endTurn();
      throw error;
    }
  }

  private release(connection: Connection): void {
    if (!this.closing.signal.aborted && this.current.has(connection) && connection.reusable) {
      this.silent = false;
      // Callers take the newest, so the one that has been idle longest is the first.
      const timer = setTimeout(() => this.idle.shift()?.connection.close(), CLOSE_IDLE_AFTER_MS);
      this.idle.push({ connection, timer });
    } else connection.close();
    this.endTurn();
  }
}
