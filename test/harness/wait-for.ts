import { setTimeout as sleep } from 'node:timers/promises';

export interface WaitOptions {
  timeout?: number;
  interval?: number;
}

/** Calls `check` until it neither throws nor returns `false`, and returns its result. */
export async function waitFor<Result>(
  check: () => Result | Promise<Result>,
  { timeout = 60_000, interval = 100 }: WaitOptions = {},
): Promise<Exclude<Result, false>> {
  // Made before the first await, so that its stack names the caller.
  const timedOut = new Error('Timed out');
  const deadline = Date.now() + timeout;
  for (;;) {
    const began = performance.now();
    let failure: string;
    try {
      const result = await check();
      if (result !== false) return result as Exclude<Result, false>;
      failure = `false from ${check}`;
    } catch (error) {
      failure = String(error);
    }
    if (Date.now() >= deadline) {
      timedOut.message = `Still failing after ${timeout} ms: ${failure}`;
      timedOut.stack = timedOut.stack?.replace('Timed out', () => timedOut.message);
      throw timedOut;
    }
    // A costly check, or a busy machine, must not take the CPU from what is being waited for.
    await sleep(Math.max(interval, Math.min(3 * (performance.now() - began), 1000)));
  }
}
