import { hash } from 'node:crypto';

/** Choices that a seed repeats. */
export class Random {
  private drawn = 0;

  constructor(private readonly seed: number) {}

  below(limit: number): number {
    return hash('sha256', `${this.seed}.${this.drawn++}`, 'buffer').readUInt32BE() % limit;
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[this.below(items.length)]!;
  }

  shuffled<Item>(items: readonly Item[]): Item[] {
    const left = [...items];
    return items.map(() => left.splice(this.below(left.length), 1)[0]!);
  }
}
