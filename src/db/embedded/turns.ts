interface Trouble {
  reason: string;
  /** True while requests are slow, but are still being served. */
  working: boolean;
}

const BUSY_AFTER_SECONDS = 5;
const STUCK_AFTER_SECONDS = 60;

/** The queue for the one connection: first come, first served. */
export class Turns {
  private last: Promise<unknown> = Promise.resolve();
  /** When the turn under way was asked for. Every other has waited less long. */
  private askedAt: number | undefined;
  private progressAt = 0;

  take<Result>(work: () => Promise<Result>): Promise<Result> {
    const askedAt = performance.now();
    const result = this.last.then(async () => {
      this.askedAt = askedAt;
      this.noteProgress();
      try {
        return await work();
      } finally {
        this.askedAt = undefined;
      }
    });
    // Not the result itself, which may be large, and would be kept until the next turn.
    const ignore = (): void => undefined;
    this.last = result.then(ignore, ignore);
    return result;
  }

  /** Says that a statement has finished, so that a long transaction is not taken for a stuck one. */
  noteProgress(): void {
    this.progressAt = performance.now();
  }

  trouble(): Trouble | undefined {
    if (this.askedAt === undefined) return undefined;
    const secondsSince = (time: number): number => Math.floor((performance.now() - time) / 1000);
    const [silent, waited] = [secondsSince(this.progressAt), secondsSince(this.askedAt)];
    if (silent >= STUCK_AFTER_SECONDS)
      return { reason: `stuck: no statement has finished for ${silent} s`, working: false };
    if (waited >= BUSY_AFTER_SECONDS)
      return { reason: `busy with long work for ${waited} s; other requests wait for it`, working: true };
    return undefined;
  }
}
