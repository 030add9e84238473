/** Runs statements, either each on its own or inside one transaction. */
export interface Sql {
  query<Row = unknown>(text: string, values?: readonly unknown[]): Promise<Row[]>;
  /** Runs several statements, with no parameters. */
  script(text: string): Promise<void>;
}

export interface Database extends Sql {
  readonly driver: 'postgres' | 'embedded';
  /** Use only `sql` inside `work`: the embedded database has one connection, and would wait on itself. */
  transaction<Result>(work: (sql: Sql) => Promise<Result>): Promise<Result>;
  close(): Promise<void>;
}

/** For a statement that always answers one row, such as a count. */
export async function queryOne<Row>(sql: Sql, text: string, values?: readonly unknown[]): Promise<Row> {
  const [row] = await sql.query<Row>(text, values);
  if (row === undefined) throw new Error(`No row came back from: ${text}`);
  return row;
}

/** Keys of advisory locks, kept together so that no two collide. */
export const LOCKS = { migrations: 7_448_001, audiences: 7_448_002, policies: 7_448_003 } as const;
