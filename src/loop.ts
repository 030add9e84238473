import { messageOf, Outage } from './errors.ts';
import type { Log } from './log.ts';

const MIN_PAUSE_AFTER_FAILURE_MS = 1000;

/** One round of background work. It answers true when more work is waiting. */
export type Step = () => Promise<boolean | void>;

/** Repeats a step until stopped. A failure is logged once, not every round, and the step is tried again. */
export class Loop {
  /** Why the last round failed, if it did. */
  failure: string | undefined;
  private running: Promise<void> | undefined;
  private stopping = false;
  private woken = false;
  private warned = false;
  private interrupt: (() => void) | undefined;

  constructor(
    private readonly name: string,
    private readonly interval: number | (() => number),
    private readonly step: Step,
    private readonly log: Log,
  ) {}

  start(): void {
    this.running ??= this.run();
  }

  /** Starts the next round now instead of after the interval. */
  wake(): void {
    this.woken = true;
    if (this.failure === undefined) this.interrupt?.();
  }

  /** Resolves once the round under way has ended. */
  async stop(): Promise<void> {
    this.stopping = true;
    this.interrupt?.();
    await this.running;
  }

  private async run(): Promise<void> {
    while (!this.stopping) {
      this.woken = false;
      const more = await this.round();
      const intervalMs = typeof this.interval === 'number' ? this.interval : this.interval();
      if (this.failure !== undefined) await this.pause(Math.max(intervalMs, MIN_PAUSE_AFTER_FAILURE_MS));
      else if (!more && !this.woken) await this.pause(intervalMs);
      // A step that does no I/O would otherwise starve the listeners.
      else await new Promise(setImmediate);
    }
  }

  private async round(): Promise<boolean> {
    try {
      const more = await this.step();
      if (this.warned) this.log.info(`${this.name} works again`);
      this.warned = false;
      this.failure = undefined;
      return more === true;
    } catch (error) {
      const failure = messageOf(error);
      if (failure !== this.failure && !(error instanceof Outage)) {
        this.log.warn(`${this.name} failed and will be tried again: ${failure}`);
        this.warned = true;
      }
      this.failure = failure;
      return false;
    }
  }

  private async pause(milliseconds: number): Promise<void> {
    if (this.stopping) return;
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, milliseconds);
      this.interrupt = (): void => {
        clearTimeout(timer);
        resolve();
      };
    });
    this.interrupt = undefined;
  }
}
