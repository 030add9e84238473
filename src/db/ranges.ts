import type { Database, Sql } from './database.ts';
import { addUp, sharesOneConnection } from './pieces.ts';

export const ROWS_PER_RANGE = 2500;
const ROWS_TRIED_FIRST = 20_000;

/** In SQL: this column of user ids is in the range at hand. */
export type InRange = (column: string) => string;

export interface RangeOptions {
  /** Whose rows are divided among the ranges. Default: accounts. */
  table?: 'accounts' | 'deliveries' | 'emails';
  /** A condition on that table, with no parameters. If few rows meet it, the query is run whole. */
  reading?: string;
  /** For a page of a list: the user id that it starts after, and how many rows are enough. */
  after?: string;
  enough?: number;
  /** The only user ids that can fit, if they are known to be few. They are then the one range. */
  among?: string[];
  /** The query joins accounts to the ledger, and so must not be planned as a loop within a loop. */
  joinsLedger?: boolean;
}

/**
 * Runs a query that may read a row for every user, and returns its rows. On the embedded database it runs once
 * per range of user ids, in order, so that pages are served in between: the caller adds up any counts. Each user
 * is in one range, so counts from one query agree with each other. Use `inRange` on every large table it reads.
 */
export async function queryByRange<Row>(
  db: Sql,
  text: (inRange: InRange) => string,
  values: unknown[] = [],
  { table = 'accounts', reading, after = '', enough = Infinity, among, joinsLedger }: RangeOptions = {},
): Promise<Row[]> {
  const onServer = !sharesOneConnection(db);
  const query = (inRange: InRange, all: unknown[]): Promise<Row[]> =>
    joinsLedger ? queryWithoutLoops(db, text(inRange), all) : db.query(text(inRange), all);
  if (among) {
    const [ids, start] = [`$${values.length + 1}`, `$${values.length + 2}`];
    return query((column) => `${column} = ANY (${ids}) AND ${column} > ${start}`, [...values, among, after]);
  }
  const runsWhole = onServer
    ? !(joinsLedger && enough < Infinity)
    : reading && (await areFew(db, `${table} WHERE ${reading}`));
  if (runsWhole) return query(() => 'true', values);
  // Without loops a query cannot stop early. So a server tries one range, which fills most pages, and then all the rest.
  const endOf = async (from: string): Promise<string | undefined> => {
    if (!onServer) return endOfRange(db, table, from, ROWS_PER_RANGE);
    return from === after ? endOfRange(db, table, from, ROWS_TRIED_FIRST) : undefined;
  };
  const [low, high] = [`$${values.length + 1}`, `$${values.length + 2}`];
  const rows: Row[] = [];
  for (let from: string | undefined = after; from !== undefined && rows.length < enough;) {
    const to: string | undefined = await endOf(from);
    const inRange: InRange = (column) =>
      `${column} > ${low}` + (to === undefined ? '' : ` AND ${column} <= ${high}`);
    rows.push(...(await query(inRange, [...values, from, ...(to === undefined ? [] : [to])])));
    from = to;
  }
  return rows.slice(0, enough);
}

/** Adds up a query's one row of counts over every range. */
export async function countByRange<Counts extends Record<string, number>>(
  db: Sql,
  text: (inRange: InRange) => string,
  values: unknown[] = [],
  options?: RangeOptions,
): Promise<Counts> {
  const [first, ...others] = await queryByRange<Counts>(db, text, values, options);
  if (!first) throw new Error('A count returned no row');
  return addUp(first, ...others);
}

/** Joins the rows that several ranges gave for one group. Their numbers are added up; other fields name the group. */
export function joinGroups<Row extends object>(rows: Row[]): Row[] {
  const groups = new Map<string, Row>();
  for (const row of rows) {
    const key = JSON.stringify(Object.values(row).filter((value) => typeof value !== 'number'));
    const sums = Object.entries(groups.get(key) ?? {}).flatMap(([name, sum]) =>
      typeof sum === 'number' ? [[name, sum + Number(row[name as keyof Row])] as const] : [],
    );
    groups.set(key, { ...row, ...Object.fromEntries(sums) });
  }
  return [...groups.values()];
}

// Tables are joined by hashing, in the order written. A merge join reads each in the order of its index, which at a
// million rows is several times slower.
const PLAIN_JOINS = `SET LOCAL enable_nestloop = off; SET LOCAL enable_mergejoin = off; SET LOCAL join_collapse_limit = 1`;

/**
 * After a first sweep or a new version, the planner's statistics say that hardly any agreement matches. It would
 * then go through all of them once for each account, which takes minutes.
 */
function queryWithoutLoops<Row>(db: Sql | Database, text: string, values: unknown[]): Promise<Row[]> {
  if (!('transaction' in db)) return db.query(text, values);
  return db.transaction(async (sql) => {
    await sql.script(PLAIN_JOINS);
    return sql.query<Row>(text, values);
  });
}

async function areFew(db: Sql, rows: string): Promise<boolean> {
  return (await db.query(`SELECT FROM ${rows} OFFSET ${ROWS_PER_RANGE} LIMIT 1`)).length === 0;
}

/** Undefined for the last range. */
async function endOfRange(db: Sql, table: string, from: string, rows: number): Promise<string | undefined> {
  const [last] = await db.query<{ user_id: string }>(
    `SELECT user_id FROM ${table} WHERE user_id > $1 ORDER BY user_id OFFSET ${rows - 1} LIMIT 1`,
    [from],
  );
  return last?.user_id;
}
