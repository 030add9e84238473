import { opaqueArray, type Sql } from '../../db/database.ts';
import { COUNT_PUBLISHED, type Published, type PublishedCache } from '../../core/policies/index.ts';
import type { LedgerEntry } from '../../core/ledger/index.ts';

/** Times are in milliseconds since 1970. */
export type Accepted = Pick<LedgerEntry, 'policy_id' | 'version' | 'language'> & { agreed_at: number };

/** Where a user stands with every policy. */
export interface Standing {
  published: Published;
  /** In publication order. */
  outstanding: { policy_id: string; deadline: number | null }[];
  /** Oldest first. */
  agreements: Accepted[];
}

type Row = Omit<Standing, 'published'> & { user_id: string; count: number };

const STANDINGS = `
  SELECT user_id, (${COUNT_PUBLISHED}) AS count,
    (SELECT coalesce(json_agg(json_build_object(
              'policy_id', policy_id, 'deadline', extract(epoch FROM deadline) * 1000) ORDER BY position), '[]')
     FROM outstanding WHERE user_id = u.user_id) AS outstanding,
    (SELECT coalesce(json_agg(json_build_object(
              'policy_id', policy_id, 'version', version, 'language', language,
              'agreed_at', extract(epoch FROM happened_at) * 1000) ORDER BY happened_at, id), '[]')
     FROM agreements WHERE user_id = u.user_id) AS agreements
  FROM unnest(${opaqueArray(1, 'text')}) AS n (id),
    LATERAL (SELECT user_id FROM accounts WHERE user_id = n.id OFFSET 0) u`;

/** One round trip, unless something has just been published. Undefined where Herald has no such account. */
export async function standingsOf(
  sql: Sql,
  cache: PublishedCache,
  userIds: string[],
): Promise<(Standing | undefined)[]> {
  const rows = await sql.query<Row>(STANDINGS, [userIds], { prepare: true });
  const published = await cache.atLeast(rows[0]?.count ?? 0);
  const byUser = new Map(
    rows.map(({ user_id, outstanding, agreements }) => [user_id, { published, outstanding, agreements }]),
  );
  return userIds.map((userId) => byUser.get(userId));
}

/** The agreement to the latest published version of a policy, or failing that, the last one given. */
export function lastAccepted({ published, agreements }: Standing, policyId: string): Accepted | undefined {
  const given = agreements.filter(({ policy_id }) => policy_id === policyId);
  const latest = published
    .versionsOf(policyId)
    .findLast(({ version }) => given.some((each) => each.version === version));
  return given.findLast(({ version }) => !latest || version === latest.version);
}
