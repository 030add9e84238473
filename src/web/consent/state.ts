import { opaqueArray, type Sql } from '../../db/database.ts';
import {
  COUNT_PUBLISHED,
  type Published,
  type PublishedCache,
  type PublishedVersion,
} from '../../core/policies/index.ts';
import { MAY_BE_ASKED, type Grace } from '../../core/consent/index.ts';
import type { LedgerEntry } from '../../core/ledger/index.ts';

/** Times are in milliseconds since 1970. */
export type Accepted = Pick<LedgerEntry, 'policy_id' | 'version' | 'language'> & { agreed_at: number };

/** What one user has agreed to, and what they are behind on. */
export interface ConsentState {
  published: Published;
  /** An exempt account may agree, but has no deadline. */
  exempt: boolean;
  /** The newest version of each policy, in publication order. */
  outstanding: ({ version: PublishedVersion } & Grace<number>)[];
  /** Oldest first. */
  agreements: Accepted[];
}

interface Row extends Pick<ConsentState, 'exempt' | 'agreements'> {
  user_id: string;
  count: number;
  outstanding: ({ policy_id: string } & Grace<number>)[];
}

const STATES = `
  SELECT user_id, (${COUNT_PUBLISHED}) AS count, NOT ${MAY_BE_ASKED} AS exempt,
    (SELECT coalesce(json_agg(json_build_object(
              'policy_id', policy_id, 'no_grace', no_grace,
              'deadline', extract(epoch FROM deadline) * 1000) ORDER BY position), '[]')
     FROM outstanding WHERE user_id = a.user_id) AS outstanding,
    (SELECT coalesce(json_agg(json_build_object(
              'policy_id', policy_id, 'version', version, 'language', language,
              'agreed_at', extract(epoch FROM happened_at) * 1000) ORDER BY happened_at, id), '[]')
     FROM agreements WHERE user_id = a.user_id) AS agreements
  FROM unnest(${opaqueArray(1, 'text')}) AS n (id),
    LATERAL (SELECT user_id FROM accounts WHERE user_id = n.id OFFSET 0) a`;

/** One round trip, unless something has just been published. Undefined where Herald has no such account. */
export async function statesOf(
  sql: Sql,
  cache: PublishedCache,
  userIds: string[],
): Promise<(ConsentState | undefined)[]> {
  const rows = await sql.query<Row>(STATES, [userIds], { prepare: true });
  const published = await cache.atLeast(rows[0]?.count ?? 0);
  const stateOf = (row: Row): ConsentState => ({
    published,
    exempt: row.exempt,
    agreements: row.agreements,
    outstanding: row.outstanding.flatMap(({ policy_id, deadline, no_grace }) => {
      const version = published.find(policy_id);
      return version ? { version, no_grace, deadline: row.exempt ? null : deadline } : [];
    }),
  });
  const byUser = new Map(rows.map((row) => [row.user_id, stateOf(row)]));
  return userIds.map((userId) => byUser.get(userId));
}

/** The agreement to the latest published version of a policy, or failing that, the last one given. */
export function lastAccepted(
  { published, agreements }: ConsentState,
  policyId: string,
): Accepted | undefined {
  const given = agreements.filter(({ policy_id }) => policy_id === policyId);
  const latest = published
    .versionsOf(policyId)
    .findLast(({ version }) => given.some((each) => each.version === version));
  return given.findLast(({ version }) => !latest || version === latest.version);
}
