import type { Database } from '../database.ts';

const BUSY_AFTER_SECONDS = 5;
const STUCK_AFTER_SECONDS = 60;

/** Lets callers use the one connection one at a time, in the order that they came. */
export class Turns {
  private last: Promise<unknown> = Promise.resolve();
  /** When the turn under way was requested. It has waited longer than any other. */
  private requestedAt: number | undefined;
  private progressAt = 0;

  take<Result>(work: () => Promise<Result>): Promise<Result> {
    const requestedAt = performance.now();
    const result = this.last.then(async () => {
      this.requestedAt = requestedAt;
      this.noteProgress();
      try {
        return await work();
      } finally {
        this.requestedAt = undefined;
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

  trouble(): ReturnType<Required<Database>['trouble']> {
    if (this.requestedAt === undefined) return undefined;
    const secondsSince = (time: number): number => Math.floor((performance.now() - time) / 1000);
    const [silent, waited] = [secondsSince(this.progressAt), secondsSince(this.requestedAt)];
    if (silent >= STUCK_AFTER_SECONDS)
      return { reason: `stuck: no statement has finished for ${silent} s`, working: false };
    if (waited >= BUSY_AFTER_SECONDS)
      return { reason: `busy with long work for ${waited} s; other requests wait for it`, working: true };
    return undefined;
  }
}
