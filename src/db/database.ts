export interface QueryOptions {
  /**
   * Has a direct PostgreSQL connection keep the statement, so that it need not be planned each time. Only for
   * hot statements whose text is fixed, and whose best plan does not depend on their values.
   */
  prepare?: boolean;
}

/** Runs statements, either each on its own or inside one transaction. */
export interface Sql {
  query<Row = unknown>(text: string, values?: readonly unknown[], options?: QueryOptions): Promise<Row[]>;
  /** Runs several statements, with no parameters. */
  script(text: string): Promise<void>;
}

export interface Database extends Sql {
  readonly driver: 'postgres' | 'embedded';
  /** Use only `sql` inside `work`: the embedded database has one connection, and would wait on itself. */
  transaction<Result>(work: (sql: Sql) => Promise<Result>): Promise<Result>;
  /** What an admin should correct in a PostgreSQL URL that works, as far as the connections so far have shown. */
  readonly warnings?: readonly string[];
  /** What is wrong, found without waiting for a connection. Only the embedded database has it. */
  trouble?(): { reason: string; working: boolean } | undefined;
  close(): Promise<void>;
}

/**
 * In SQL: an array parameter whose length the planner cannot see. Otherwise a prepared statement is planned
 * afresh for as long as its arrays are short.
 */
export function opaqueArray(place: number, type: string): string {
  return `(SELECT $${place}::${type}[])`;
}

/** For a statement that always returns one row, such as a count. */
export async function queryOne<Row>(
  sql: Sql,
  text: string,
  values?: readonly unknown[],
  options?: QueryOptions,
): Promise<Row> {
  const [row] = await sql.query<Row>(text, values, options);
  if (row === undefined) throw new Error(`No row came back from: ${text}`);
  return row;
}

/** Keys of advisory locks, kept together so that no two collide. */
export const LOCKS = {
  migrations: 7_448_001,
  audiences: 7_448_002,
  policies: 7_448_003,
  addresses: 7_448_004,
} as const;
