import { setTimeout as sleep } from 'node:timers/promises';
import { unfinishedWrites } from '../accounts/index.ts';
import { pageOf, type Page } from '../../db/paging.ts';
import type { Sql } from '../../db/database.ts';
import { rowsPerPiece } from '../../db/pieces.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { requireLocalUserId } from '../../matrix/user-id.ts';
import { readTime, type TimeOptions } from '../../text/csv/time.ts';
import { ENTRY_COLUMNS, type LedgerEntry } from './ledger.ts';
import { readPolicies } from './policies.ts';

const IMPORT_POLL_MS = 200;
const EXPORT_PAGE = 1000;

export interface EntryQuery extends TimeOptions {
  policy?: string;
  user?: string;
  /** By when it happened. */
  since?: string;
  /** By when Herald learnt of it, which also finds entries that were dated back. */
  recorded_since?: string;
}

/** The policy, user, `since` and `recorded_since`, each null if not given. */
export type EntryFilter = readonly [string | null, string | null, Date | null, Date | null];

/** Refuses a policy or user that Herald never heard of: an empty export would pass for "nobody agreed". */
export async function readFilter(sql: Sql, query: EntryQuery, serverName: string): Promise<EntryFilter> {
  const { policy = null } = query;
  if (policy !== null) {
    const policies = await readPolicies(sql);
    const known =
      policies.has(policy) ||
      (await sql.query('SELECT FROM ledger WHERE policy_id = $1 LIMIT 1', [policy])).length > 0;
    if (!known) throw policies.unknown(policy);
  }
  const user = query.user === undefined ? null : requireLocalUserId(query.user, serverName);
  const anyRow =
    'SELECT FROM accounts WHERE user_id = $1 UNION ALL SELECT FROM ledger WHERE user_id = $1 LIMIT 1';
  if (user !== null && (await sql.query(anyRow, [user])).length === 0) {
    throw new HeraldError(`Herald holds nothing about ${user}. Check the spelling.`, { status: 404 });
  }
  const time = (text: string | undefined): Date | null =>
    text === undefined ? null : readTime(text, query).first;
  return [policy, user, time(query.since), time(query.recorded_since)];
}

/** In the order they were recorded. */
export async function listEntries(
  sql: Sql,
  filter: EntryFilter,
  from: number,
  limit: number,
): Promise<Page<LedgerEntry, number>> {
  const rows = await sql.query<LedgerEntry>(
    `SELECT ${ENTRY_COLUMNS} FROM ledger
     WHERE ($1::text IS NULL OR policy_id = $1) AND ($2::text IS NULL OR user_id = $2)
       AND ($3::timestamptz IS NULL OR happened_at >= $3) AND ($4::timestamptz IS NULL OR recorded_at >= $4)
       AND id > $5 ORDER BY id LIMIT $6`,
    [...filter, from, limit + 1],
  );
  return pageOf(rows, limit, ({ id }) => id);
}

/** Each page is a query of its own, so a slow reader holds no connection. */
export async function* pagesOfEntries(sql: Sql, filter: EntryFilter): AsyncGenerator<LedgerEntry[]> {
  // An export should not hold half of an import.
  while ((await unfinishedWrites(sql)).some(({ kind }) => kind === 'consent import'))
    await sleep(IMPORT_POLL_MS);
  const size = rowsPerPiece(sql, EXPORT_PAGE);
  for (let from: number | null = 0; from !== null;) {
    const page: Page<LedgerEntry, number> = await listEntries(sql, filter, from, size);
    yield page.items;
    from = page.next;
  }
}
