import type { Sql } from '../../db/database.ts';
import { piecesOf } from '../../db/pieces.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { requireLocalUserId } from '../../matrix/user-id.ts';
import { rowError } from '../../text/csv.ts';
import { inPieces } from './bulk-write.ts';
import { erasedAmong } from './erasures.ts';
import type { AccountMirror } from './mirror.ts';
import type { SourceAccount } from './source.ts';
import { idsOf } from './store.ts';

// Each may cost a request to the homeserver, while the caller waits.
export const MAX_NEW_ACCOUNTS = 10_000;

export const USER_HEADINGS = [
  'matrix id',
  'mxid',
  'matrix user id',
  'user',
  'username',
  'localpart',
  'account',
  'login',
  'user ids',
  'users',
  'name',
];

export interface Named {
  line: number;
  user_id: string;
}

/** The full id that a cell gives. */
export function userIdIn(cell: string | undefined, serverName: string): string {
  if (cell === undefined) throw new HeraldError('user_id is empty. Fill it in, or remove the row.');
  return requireLocalUserId(cell, serverName);
}

export const inBatches = <Item>(items: Item[]): Item[][] => piecesOf(items, 500);

export async function withoutErased<Row extends Named>(sql: Sql, rows: Row[]): Promise<Row[]> {
  const kept: Row[] = [];
  for (const piece of inPieces(sql, rows)) {
    const erased = await erasedAmong(sql, idsOf(piece));
    kept.push(...piece.filter(({ user_id }) => !erased.has(user_id)));
  }
  return kept;
}

/** The users in these rows of whom Herald has no account. */
export async function unknownAmong(sql: Sql, rows: Named[]): Promise<Set<string>> {
  const unknown = new Set<string>();
  for (const piece of inPieces(sql, rows)) {
    const missing = await sql.query<{ id: string }>(
      // OFFSET 0 keeps the check per user; as a join it could read every account for each piece.
      'SELECT id FROM unnest($1::text[]) id WHERE NOT EXISTS (SELECT FROM accounts WHERE user_id = id OFFSET 0)',
      [idsOf(piece)],
    );
    for (const { id } of missing) unknown.add(id);
  }
  return unknown;
}

/** Confirms that every user in a file exists, and returns the accounts that are new to Herald. Stores nothing. */
export async function confirmAccounts(
  { db, mirror }: { db: Sql; mirror: AccountMirror },
  file: string,
  rows: Named[],
  advice = '',
): Promise<SourceAccount[]> {
  const unknown = await unknownAmong(db, rows);
  if (unknown.size > MAX_NEW_ACCOUNTS) {
    throw new HeraldError(
      `${file} names ${unknown.size.toLocaleString('en')} accounts that Herald does not know yet, and the limit ` +
        `is ${MAX_NEW_ACCOUNTS.toLocaleString('en')}. Split the file.${advice}`,
      { status: 413 },
    );
  }
  const found = unknown.size > 0 ? await mirror.ask([...unknown]) : [];
  for (const { user_id } of found) unknown.delete(user_id);
  const [first, ...others] = rows.filter(({ user_id }) => unknown.has(user_id));
  if (!first) return found;
  const lines =
    others
      .slice(0, 10)
      .map(({ line }) => line)
      .join(', ') + (others.length > 10 ? ' and more' : '');
  const also = others.length > 0 ? ` Other lines with unknown accounts: ${lines}.` : '';
  throw rowError(file, first.line, mirror.unknown(first.user_id) + also + advice);
}
