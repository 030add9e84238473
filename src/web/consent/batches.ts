const MAX_BATCH = 200;
/** A batch that takes longer, as on a dead connection, stops holding back the next. */
const SLOW_BATCH_MS = 250;

interface Waiting<Item, Result> {
  item: Item;
  resolve: (result: Result | undefined) => void;
  reject: (error: unknown) => void;
}

/**
 * Lets calls that arrive together share one run of `work`, which returns results in the order of its items and must be
 * safe to repeat. A call never joins a run that has begun, so it sees all that was committed before it.
 */
export function inBatches<Item, Result>(
  work: (items: Item[]) => Promise<(Result | undefined)[]>,
): (item: Item) => Promise<Result | undefined> {
  const queue: Waiting<Item, Result>[] = [];
  let draining = false;

  async function run(batch: Waiting<Item, Result>[]): Promise<void> {
    try {
      const results = await work(batch.map(({ item }) => item));
      batch.forEach(({ resolve }, index) => resolve(results[index]));
    } catch (error) {
      // Each tries again alone, so that only the one at fault fails.
      if (batch.length > 1) await Promise.all(batch.map((waiting) => run([waiting])));
      else batch[0]?.reject(error);
    }
  }

  function runNext(): void {
    draining = queue.length > 0;
    if (!draining) return;
    let passedOn = false;
    const passOn = (): void => {
      clearTimeout(timer);
      if (!passedOn) setImmediate(runNext);
      passedOn = true;
    };
    const timer = setTimeout(passOn, SLOW_BATCH_MS);
    void run(queue.splice(0, MAX_BATCH)).then(passOn);
  }

  return (item) =>
    new Promise((resolve, reject) => {
      queue.push({ item, resolve, reject });
      if (!draining) setImmediate(runNext);
      draining = true;
    });
}
