// Which accounts fit a filter. A filter that fits nobody reads them all, so no condition is a look-up per account.
import type { Sql } from '../../db/database.ts';
import { pageOf, type Page } from '../../db/paging.ts';
import { sharesOneConnection } from '../../db/pieces.ts';
import { queryByRange, type InRange } from '../../db/ranges.ts';
import { globToLike } from '../../matrix/user-id.ts';
import { idsOf } from '../accounts/index.ts';
import { hasAccepted, hasMissedDeadline, requirementOf, type RequiredVersion } from './behind.ts';
import { candidatesFor, GROUP, mayBeQueued, reachJoins, REASON } from './reach.ts';
import type { ReachReason } from './reach-reasons.ts';
import type { ReachGroup } from './status-groups.ts';

export const ACCOUNT_STATES = ['active', 'exempt', 'deactivated'] as const;
export type AccountState = (typeof ACCOUNT_STATES)[number];

export const MAX_SEARCH = 255;

export interface AccountQuery {
  /** The user id that the page starts after. */
  from?: string;
  limit: number;
  /** A glob over localparts, or over full ids if it starts with `@`. */
  match?: string;
  /** `not_active` is both of the others. */
  state?: AccountState | 'not_active';
  /** Part of a user id or display name, in any case. No character is special. */
  search?: string;
  /** Policy ids. Either leaves out the accounts that are not asked. */
  behind?: string;
  accepted?: string;
  /** These three narrow `behind`. */
  groups?: readonly ReachGroup[];
  reason?: ReachReason;
  overdueAt?: Date;
}

/** A piece of SQL about the account `a`. */
type Clause = (inRange: InRange) => string;

const FEW = 5000;
const NOBODY: Clause = () => 'false';

/** A page of user ids, in order. */
export async function findAccounts(sql: Sql, query: AccountQuery): Promise<Page<string>> {
  const { from = '', limit, state, behind, accepted, overdueAt } = query;
  const values: unknown[] = [];
  const conditions = nameConditions(query, values);
  if (accepted !== undefined) conditions.push(hasAccepted(await requirementOf(sql, accepted), values));
  let reach: Clause = () => '';
  let few: string[] | undefined;
  if (behind !== undefined) {
    const required = await requirementOf(sql, behind);
    const isUpToDate = hasAccepted(required, values);
    conditions.push((inRange) => `NOT ${isUpToDate(inRange)}`);
    if (overdueAt) conditions.push((await hasMissedDeadline(sql, behind, overdueAt, values)) ?? NOBODY);
    if (query.reason === 'queued') conditions.push(mayBeQueued(required, values));
    if (query.groups ?? query.reason) {
      reach = await narrowByReach(sql, required, query, values);
      few = await fewCandidates(sql, required, query);
    }
    if (behind === accepted) conditions.push(NOBODY);
  }
  const onlyActive = state === 'active' || (behind ?? accepted) !== undefined;
  if (state && state !== 'active') conditions.push(onlyActive ? NOBODY : IN_STATE[state]);

  // OFFSET 0 hides the limit from the planner, which would expect to stop early and walk an index to its end.
  const text: Clause = (inRange) =>
    `SELECT user_id FROM (
       SELECT a.user_id FROM (
         SELECT user_id FROM ${onlyActive ? 'askable_accounts' : 'accounts'} a
         WHERE ${[inRange('a.user_id'), ...conditions.map((condition) => condition(inRange))].join(' AND ')}
       ) a ${reach(inRange)} OFFSET 0
     ) found ORDER BY user_id LIMIT ${Number(limit) + 1}`;
  const options = { after: from, enough: limit + 1, joinsLedger: true, among: few };
  const rows = await queryByRange<{ user_id: string }>(sql, text, values, options);
  return pageOf(idsOf(rows), limit, (userId) => userId);
}

const isNotActive: Clause = (inRange) =>
  `NOT EXISTS (SELECT FROM askable_accounts k WHERE k.user_id = a.user_id AND ${inRange('k.user_id')})`;

const IN_STATE = {
  deactivated: () => 'a.deactivated',
  exempt: (inRange) => `NOT a.deactivated AND ${isNotActive(inRange)}`,
  not_active: isNotActive,
} satisfies Record<string, Clause>;

async function narrowByReach(
  sql: Sql,
  required: RequiredVersion,
  { groups, reason }: AccountQuery,
  values: unknown[],
): Promise<Clause> {
  const joins = await reachJoins(sql, required, values);
  const conditions = [
    groups && `${GROUP} = ANY ($${values.push(groups)})`,
    reason && `${REASON} = $${values.push(reason)}`,
  ];
  return (inRange) => `${joins(inRange)} WHERE ${conditions.filter(Boolean).join(' AND ')}`;
}

/**
 * Working out everyone's group takes seconds when a million are behind, so a server first asks whether only a few
 * can fit. On the embedded database that one statement would be too long.
 */
async function fewCandidates(
  sql: Sql,
  required: RequiredVersion,
  { groups, reason }: AccountQuery,
): Promise<string[] | undefined> {
  if (sharesOneConnection(sql)) return undefined;
  for (const wanted of [reason, groups?.length === 1 ? groups[0] : undefined]) {
    const values: unknown[] = [];
    const candidates = wanted && candidatesFor(required, wanted, values);
    if (!candidates) continue;
    const rows = await sql.query<{ user_id: string }>(`${candidates} LIMIT ${FEW + 1}`, values);
    if (rows.length <= FEW) return idsOf(rows);
  }
}

function nameConditions({ match, search }: AccountQuery, values: unknown[]): Clause[] {
  const conditions: string[] = [];
  if (match !== undefined)
    conditions.push(
      `a.user_id LIKE $${values.push(globToLike(match.startsWith('@') ? match : `@${match}:*`))}`,
    );
  if (search) {
    // Every id ends in the server's name, so part of that name would find everyone.
    const columns = [search.includes(':') ? 'a.user_id' : "split_part(a.user_id, ':', 1)", 'a.display_name'];
    conditions.push(`(${columns.map(contains(search, values)).join(' OR ')})`);
  }
  return conditions.map((condition) => () => condition);
}

/** In any case. LIKE is three times as fast as a regular expression, and will do for ASCII. */
function contains(text: string, values: unknown[]): (column: string) => string {
  if (/^[ -~]*$/.test(text)) {
    const place = values.push(`%${text.toLowerCase().replace(/[\\%_]/g, '\\$&')}%`);
    return (column) => `lower(${column} COLLATE "C") LIKE $${place}`;
  }
  const place = values.push(inAnyCase(text));
  return (column) => `${column} ~ $${place}`;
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
