import { test } from '@jest/globals';

const STEP_TIMEOUT_MS = 240_000;

/**
 * Returns a `test` for steps that build on each other, such as a server before and after a change. Each first runs
 * the earlier steps that have not run yet, so it passes alone and in any order.
 */
export function steps(): (name: string, run: () => Promise<void>) => void {
  let upToLast = (): Promise<void> => Promise.resolve();
  let count = 0;
  return (name, run) => {
    const earlier = upToLast;
    let done: Promise<void> | undefined;
    upToLast = () => (done ??= earlier().then(run));
    test(name, upToLast, ++count * STEP_TIMEOUT_MS);
  };
}
