/** A file is checked whole before anything is stored, so it must fit in memory. */
export const CSV_LIMITS = { bytes: 24 * 1024 * 1024, rows: 100_000, rowBytes: 64 * 1024 } as const;
