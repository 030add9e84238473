// The embedded database has one connection, so every page waits for the statement or transaction under way.
// Large work is cut into pieces, and pages are served between them.
import type { Sql } from './database.ts';

const EMBEDDED_ROWS = 250;

/** False inside a transaction, which holds the connection however its work is cut. */
export function sharesOneConnection(sql: Sql): boolean {
  return 'driver' in sql && sql.driver === 'embedded';
}

/** How many rows one statement or transaction should write or return, given the number that suits a PostgreSQL server. */
export function rowsPerPiece(db: Sql, onServer: number): number {
  return sharesOneConnection(db) ? Math.min(onServer, EMBEDDED_ROWS) : onServer;
}

export function piecesOf<Item>(items: Item[], size: number): Item[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, index) =>
    items.slice(index * size, (index + 1) * size),
  );
}

/** Adds up each field. */
export function addUp<Counts extends Record<string, number>>(
  first: Counts,
  ...others: Partial<Counts>[]
): Counts {
  const sums: Record<string, number> = { ...first };
  for (const [name, count = 0] of others.flatMap((each) => Object.entries<number | undefined>(each)))
    sums[name] = (sums[name] ?? 0) + count;
  return sums as Counts;
}
