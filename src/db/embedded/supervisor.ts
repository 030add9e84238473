import { setTimeout as sleep } from 'node:timers/promises';
import { isDiskFull, messageOf, Outage } from '../../runtime/errors.ts';
import type { Log } from '../../runtime/log.ts';
import { Engine } from './engine.ts';
import { DISK_FULL, diskFullAdvice, readyData } from './folder.ts';

const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 4000;

/** Keeps an engine running: after a crash or a full disk, it starts another as soon as that works. */
export class Supervisor {
  /** Why no engine is running, while none is. */
  outage: Outage | undefined;
  private running: Engine | undefined;
  private restarting: Promise<void> | undefined;
  private readonly closing = new AbortController();

  constructor(
    private readonly folder: string,
    private readonly log: Log,
  ) {}

  get engine(): Engine {
    if (!this.running) throw this.outage ?? new Error('The embedded database is closed');
    return this.running;
  }

  async start(): Promise<void> {
    const path = readyData(this.folder);
    this.running = await Engine.start({ path, sync: true }, (cause) => {
      const outage = this.report(cause);
      this.restarting = this.restart();
      return outage;
    });
    this.outage = undefined;
  }

  async close(): Promise<void> {
    this.closing.abort();
    await this.restarting;
    const engine = this.running;
    this.running = undefined;
    // Whatever was committed is on disk, with or without the last checkpoint.
    await engine?.close().catch((error: unknown) => {
      this.log.warn(`The embedded database was not shut down cleanly. Nothing is lost: ${messageOf(error)}`);
    });
  }

  private async restart(): Promise<void> {
    const crashed = this.running;
    this.running = undefined;
    await crashed?.ended();
    const { signal } = this.closing;
    for (let pause = FIRST_PAUSE_MS; ; pause = Math.min(pause * 2, LONGEST_PAUSE_MS)) {
      if (!(await sleep(pause, true, { signal }).catch(() => false))) return;
      try {
        await this.start();
        return this.log.info('The embedded database works again');
      } catch (error) {
        this.report(error);
      }
    }
  }

  /** Logs each cause once. Only the log names the folder, since `/health` needs no token. */
  private report(cause: unknown): Outage {
    const full = isDiskFull(cause);
    const reason = full ? DISK_FULL : `the embedded database has stopped (${messageOf(cause)})`;
    if (reason !== this.outage?.message) {
      this.log.error(
        full
          ? `${diskFullAdvice(this.folder)} Nothing is recorded until then, and Herald resumes by itself.`
          : `The embedded database in ${this.folder} has stopped, and will be started again: ${messageOf(cause)}`,
      );
    }
    return (this.outage = new Outage(reason, { cause }));
  }
}
