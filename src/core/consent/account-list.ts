import type { Sql } from '../../db/database.ts';
import type { Page } from '../../db/paging.ts';
import { ACCOUNT_COLUMNS, type Account } from '../accounts/index.ts';
import { MAY_BE_ASKED } from './behind.ts';
import { findAccounts, type AccountQuery, type AccountState } from './find-accounts.ts';

export type ListedAccount = Pick<
  Account,
  'user_id' | 'kind' | 'deactivated' | 'display_name' | 'language' | 'created_at' | 'last_seen_at'
> & { state: AccountState };

/** In order of user id. */
export async function listAccounts(sql: Sql, query: AccountQuery): Promise<Page<ListedAccount>> {
  const { items, next } = await findAccounts(sql, query);
  return { items: await readListedAccounts(sql, items), next };
}

export async function readListedAccount(sql: Sql, userId: string): Promise<ListedAccount | undefined> {
  return (await readListedAccounts(sql, [userId]))[0];
}

// Email addresses are left out, since any viewer may read this.
function readListedAccounts(sql: Sql, userIds: string[]): Promise<ListedAccount[]> {
  return sql.query(
    `SELECT user_id, state, kind, deactivated, display_name, language, created_at, last_seen_at FROM (
       SELECT ${ACCOUNT_COLUMNS},
         CASE WHEN deactivated THEN 'deactivated' WHEN ${MAY_BE_ASKED} THEN 'active' ELSE 'exempt' END AS state
       FROM accounts a
     ) a WHERE user_id = ANY ($1) ORDER BY user_id`,
    [userIds],
  );
}
