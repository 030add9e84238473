// pg.Pool makes one attempt at one host, and waits for ever to close a connection to a silent server.
import type { Connection, Patience } from './connection.ts';
import { ServerSilent } from './login.ts';

const CLOSE_IDLE_AFTER_MS = 10_000;

export class Pool {
  private readonly idle: { connection: Connection; timer: NodeJS.Timeout }[] = [];
  /** Those that may be used again. */
  private readonly current = new Set<Connection>();
  private readonly waiting = new Set<() => void>();
  /** Callers that have a connection or are opening one. */
  private users = 0;
  /** Until a connection works again, callers fail quickly rather than each wait out the silence. */
  private silent = false;
  private closed = false;
  private onUnused: (() => void) | undefined;

  constructor(
    private readonly open: () => Promise<Connection>,
    private readonly size: number,
    private readonly patience: Patience,
  ) {}

  async use<Result>(work: (connection: Connection) => Promise<Result>): Promise<Result> {
    if (this.closed) throw new Error('the database is closed');
    if (this.users < this.size) this.users++;
    else await this.waitForTurn();
    const connection = this.takeIdle() ?? (await this.openForCaller());
    try {
      return await work(connection);
    } finally {
      this.release(connection);
    }
  }

  /** Closes the idle connections now, and the others when their work ends. */
  startAfresh(cause?: unknown): void {
    this.silent ||= cause instanceof ServerSilent;
    this.current.clear();
    for (const { connection, timer } of this.idle.splice(0)) {
      clearTimeout(timer);
      connection.close();
    }
  }

  /** Resolves once the work under way has ended. */
  async close(): Promise<void> {
    this.closed = true;
    this.startAfresh();
    if (this.users > 0) await new Promise<void>((resolve) => (this.onUnused = resolve));
  }

  private waitForTurn(): Promise<void> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => {
        this.waiting.delete(takeTurn);
        reject(this.silent ? new ServerSilent() : new Error('no database connection came free in time'));
      };
      const timer = setTimeout(giveUp, this.silent ? this.patience.brief : this.patience.reply);
      const takeTurn = (): void => {
        clearTimeout(timer);
        resolve();
      };
      this.waiting.add(takeTurn);
    });
  }

  private endTurn(): void {
    const [next] = this.waiting;
    if (next) {
      this.waiting.delete(next);
      next();
    } else if (--this.users === 0) this.onUnused?.();
  }

  private takeIdle(): Connection | undefined {
    for (let entry; (entry = this.idle.pop());) {
      clearTimeout(entry.timer);
      if (entry.connection.reusable) return entry.connection;
      this.discard(entry.connection);
    }
    return undefined;
  }

  private openForCaller(): Promise<Connection> {
    return new Promise((resolve, reject) => {
      let gaveUp = false;
      const giveUp = (): void => {
        gaveUp = true;
        reject(new ServerSilent());
      };
      const timer = this.silent ? setTimeout(giveUp, this.patience.brief) : undefined;
      this.open()
        .finally(() => clearTimeout(timer))
        .then(
          (connection) => {
            this.silent = false;
            this.current.add(connection);
            if (gaveUp) this.release(connection);
            else resolve(connection);
          },
          (error: unknown) => {
            const causes: unknown[] = error instanceof AggregateError ? error.errors : [error];
            this.silent = causes.some((cause) => cause instanceof ServerSilent);
            this.endTurn();
            reject(error);
          },
        );
    });
  }

  private release(connection: Connection): void {
    if (!this.closed && this.current.has(connection) && connection.reusable) {
      this.silent = false;
      // Callers take the newest, so the one that has been idle longest is the first.
      const timer = setTimeout(() => this.discard(this.idle.shift()?.connection), CLOSE_IDLE_AFTER_MS);
      this.idle.push({ connection, timer });
    } else this.discard(connection);
    this.endTurn();
  }

  private discard(connection: Connection | undefined): void {
    if (connection) this.current.delete(connection);
    connection?.close();
  }
}
