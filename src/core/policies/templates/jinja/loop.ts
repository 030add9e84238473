import { Attributes, type Value } from './python/values.ts';

/**
 * Yields each item with its `loop` variable. The filter is run on an item only when the loop needs it,
 * as in Jinja, since it may read a namespace that the loop's body changes.
 */
export function* iterate(
  candidates: Value[],
  passes: (item: Value) => boolean,
): Generator<[item: Value, loop: Attributes]> {
  const items: Value[] = [];
  let tried = 0;
  const has = (index: number): boolean => {
    while (items.length <= index && tried < candidates.length) {
      const candidate = candidates[tried++];
      if (passes(candidate)) items.push(candidate);
    }
    return index < items.length;
  };
  const length = (): number => {
    has(Infinity);
    return items.length;
  };
  let index = 0;
  const attributes = {
    index: () => BigInt(index + 1),
    index0: () => BigInt(index),
    revindex: () => BigInt(length() - index),
    revindex0: () => BigInt(length() - index - 1),
    first: () => index === 0,
    last: () => !has(index + 1),
    length: () => BigInt(length()),
    previtem: () => items[index - 1],
    nextitem: () => (has(index + 1) ? items[index + 1] : undefined),
    depth: () => 1n,
    depth0: () => 0n,
  };
  const loop = new Attributes('loop');
  for (const [name, compute] of Object.entries(attributes)) loop.values.set(name, compute);
  for (; has(index); index++) yield [items[index], loop];
}
