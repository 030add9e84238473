export interface Result {
  measure: string;
  /** With its units, and the peer's figure where there is one. */
  result: string;
  /** Left out for a figure that is only reported. */
  target?: string;
  met?: boolean;
}

export interface BenchOptions {
  /** Smaller sizes, for trying a change. Its figures are not the published ones. */
  quick: boolean;
}

export type Section = (options: BenchOptions) => Promise<Result[]>;

export function progress(text: string): void {
  process.stderr.write(`${text}\n`);
}

export async function secondsFor(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

export function percentile(values: number[], fraction: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * fraction) - 1] ?? NaN;
}
