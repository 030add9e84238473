import type { Sql } from '../../db/database.ts';
import { queryByRange, type InRange } from '../../db/ranges.ts';
import { globToLike } from '../../matrix/user-id.ts';
import { pageOf, type Page } from '../../db/paging.ts';
import { ACCOUNT_COLUMNS, type Account } from '../accounts/index.ts';
import { hasAccepted, MAY_BE_ASKED, requirementOf } from './behind.ts';

export const ACCOUNT_STATES = ['active', 'exempt', 'deactivated'] as const;
type State = (typeof ACCOUNT_STATES)[number];

export const MAX_SEARCH = 255;

export type ListedAccount = Omit<Account, 'email' | 'told_version'> & { state: State };

export interface AccountQuery {
  /** The user id that the page starts after. */
  from?: string;
  limit: number;
  /** A glob over localparts, or over full ids if it starts with `@`. */
  match?: string;
  state?: State;
  /** Part of a user id or display name, in any case. No character is special. */
  search?: string;
  /** Policy ids. Either leaves out the accounts that are not asked. */
  behind?: string;
  accepted?: string;
}

// Email addresses are left out, since any viewer may read this.
const LISTED = `SELECT user_id, state, kind, deactivated, display_name, language, created_at, last_seen_at FROM (
    SELECT ${ACCOUNT_COLUMNS},
      CASE WHEN deactivated THEN 'deactivated' WHEN ${MAY_BE_ASKED} THEN 'active' ELSE 'exempt' END AS state
    FROM accounts a
  ) a`;

/** In order of user id. */
export async function listAccounts(sql: Sql, query: AccountQuery): Promise<Page<ListedAccount>> {
  const { from = '', limit, match, state, search, behind, accepted } = query;
  const values: unknown[] = [];
  const place = (value: unknown): string => `$${values.push(value)}`;
  const conditions = [`user_id > ${place(from)}`];
  if (match !== undefined)
    conditions.push(`user_id LIKE ${place(globToLike(match.startsWith('@') ? match : `@${match}:*`))}`);
  if (state) conditions.push(`state = ${place(state)}`);
  if (search) {
    const pattern = place(inAnyCase(search));
    // Every id ends in the server's name, so part of that name would find everyone.
    const id = search.includes(':') ? 'user_id' : "split_part(user_id, ':', 1)";
    conditions.push(`(${id} ~ ${pattern} OR display_name ~ ${pattern})`);
  }
  const lacking = behind === undefined ? undefined : hasAccepted(await requirementOf(sql, behind), values);
  const holding =
    accepted === undefined ? undefined : hasAccepted(await requirementOf(sql, accepted), values);
  const ordered = `ORDER BY user_id LIMIT ${place(limit + 1)}`;
  function where(inRange: InRange): string {
    const agreed = [lacking && `NOT ${lacking(inRange)}`, holding?.(inRange)].filter(Boolean).join(' AND ');
    const among = `user_id IN (SELECT user_id FROM askable_accounts a WHERE ${inRange('a.user_id')} AND ${agreed})`;
    return [inRange('user_id'), ...conditions, ...(agreed ? [among] : [])].join(' AND ');
  }
  const rows = await queryByRange<ListedAccount>(
    sql,
    (inRange) => `${LISTED} WHERE ${where(inRange)} ${ordered}`,
    values,
    { after: from, enough: limit + 1, joinsLedger: Boolean(lacking ?? holding) },
  );
  return pageOf(rows, limit, ({ user_id }) => user_id);
}

export async function readListedAccount(sql: Sql, userId: string): Promise<ListedAccount | undefined> {
  return (await sql.query<ListedAccount>(`${LISTED} WHERE user_id = $1`, [userId]))[0];
}

/** A regular expression for the text itself. ILIKE would fold only ASCII in a database with the C locale. */
function inAnyCase(text: string): string {
  return [...text.normalize()]
    .map((character) => {
      const forms = new Set([character, character.toLowerCase(), character.toUpperCase()]);
      return forms.size > 1 ? `(?:${[...forms].join('|')})` : character.replace(/[$(-+.?[-^{-}]/, '\\$&');
    })
    .join('');
}
