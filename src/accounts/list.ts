import type { Sql } from '../db/database.ts';
import { globToLike } from '../matrix/user-id.ts';
import { pageOf, type Page } from '../http/paging.ts';
import type { Account } from './source.ts';
import { ACCOUNT_COLUMNS } from './store.ts';

export const ACCOUNT_STATES = ['active', 'exempt', 'deactivated'] as const;
type State = (typeof ACCOUNT_STATES)[number];

export type ListedAccount = Omit<Account, 'email' | 'told_version'> & { state: State };

export interface AccountQuery {
  from: string;
  limit: number;
  /** A glob over localparts, or over full ids if it starts with `@`. */
  match?: string;
  state?: State;
}

/** In order of user id. Email addresses are left out, since any viewer may read this. */
export async function listAccounts(
  sql: Sql,
  { from, limit, match = '*', state }: AccountQuery,
): Promise<Page<ListedAccount>> {
  const rows = await sql.query<ListedAccount>(
    `SELECT user_id, state, kind, deactivated, display_name, language, created_at, last_seen_at FROM (
       SELECT ${ACCOUNT_COLUMNS},
         CASE WHEN deactivated THEN 'deactivated'
              WHEN EXISTS (SELECT FROM askable_accounts k WHERE k.user_id = a.user_id OFFSET 0) THEN 'active'
              ELSE 'exempt' END AS state
       FROM accounts a WHERE user_id > $1 AND user_id LIKE $2
     ) a WHERE $3::text IS NULL OR state = $3 ORDER BY user_id LIMIT $4`,
    [from, globToLike(match.startsWith('@') ? match : `@${match}:*`), state ?? null, limit + 1],
  );
  return pageOf(rows, limit, ({ user_id }) => user_id);
}
