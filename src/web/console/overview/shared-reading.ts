// What was slow to read is kept for this many times as long as it took, which bounds its share of the database.
const KEEP_FACTOR = 20;
const FREE_MS = 100;

interface Kept<Value> {
  value: Value;
  freshUntil: number;
  /** Until then it is returned at once, while a new one is read. */
  usableUntil: number;
}

/** Caches a slow read, so that all open pages share one, however many there are. */
export class SharedReading<Value> {
  #kept: Kept<Value> | undefined;
  #reading: Promise<Value> | undefined;

  constructor(
    private readonly read: () => Promise<Value>,
    private readonly keepMs: number,
    private readonly now: () => number = () => performance.now(),
  ) {}

  get(): Promise<Value> {
    const [kept, now] = [this.#kept, this.now()];
    if (kept && now < kept.freshUntil) return Promise.resolve(kept.value);
    this.#reading ??= this.#renew().finally(() => (this.#reading = undefined));
    if (!kept || now >= kept.usableUntil) return this.#reading;
    // The next caller waits for a reading of its own, and so hears of the failure.
    this.#reading.catch(() => (this.#kept = undefined));
    return Promise.resolve(kept.value);
  }

  async #renew(): Promise<Value> {
    const began = this.now();
    const value = await this.read();
    const ended = this.now();
    const earned = Math.max(0, ended - began - FREE_MS) * KEEP_FACTOR;
    const freshUntil = ended + Math.max(this.keepMs, earned);
    this.#kept = { value, freshUntil, usableUntil: freshUntil + earned };
    return value;
  }
}
