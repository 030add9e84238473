import { expect, test } from '@jest/globals';
import { inBatches } from '../../src/web/consent/batches.ts';

test('calls made together share a run, and a run that hangs neither takes in nor stops later calls', async () => {
  const runs = [];
  const double = inBatches(async (numbers: number[]) => {
    runs.push(numbers);
    if (numbers.includes(0)) await new Promise(() => {});
    return numbers.map((number) => 2 * number);
  });
  void double(0);
  await new Promise(setImmediate);
  expect(await Promise.all([1, 2].map(double))).toEqual([2, 4]);
  expect(runs).toEqual([[0], [1, 2]]);
});

test('only the call at fault fails', async () => {
  const echo = inBatches(async (words: string[]) => (words.includes('bad') ? Promise.reject('no') : words));
  const results = await Promise.all(['one', 'bad', 'two'].map((word) => echo(word).catch((error) => error)));
  expect(results).toEqual(['one', 'no', 'two']);
});
