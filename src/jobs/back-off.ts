const HOUR_MS = 3_600_000;

/** How long to wait before trying again. The wait doubles with each failure after the first. */
export function backOff(failures: number, firstMs: number, longestMs: number = HOUR_MS): number {
  return Math.min(firstMs * 2 ** (failures - 1), longestMs);
}
