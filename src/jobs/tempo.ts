const ALERT_MS = 1000;
// With a lease of 10 s, a replica this slow still takes over from a dead one within 15 s.
const CALM_MS = 3500;
const CALM_AFTER_MS = 10_000;

/** How often background loops look for work. They slow down together while there is none, to leave the CPU idle. */
export class Tempo {
  private stirredAt = performance.now();

  stir(): void {
    this.stirredAt = performance.now();
  }

  /** Every loop wakes at the same moment, which costs less than each waking alone. */
  readonly interval = (): number => {
    const now = performance.now();
    const period = now - this.stirredAt < CALM_AFTER_MS ? ALERT_MS : CALM_MS;
    return period - (now % period) + 5;
  };
}
