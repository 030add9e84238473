import { readInstalledAt, type SourceLink } from '../accounts/index.ts';
import type { Sql } from '../../db/database.ts';

/** What Herald's public addresses have shown, and from when. Times are ISO 8601. */
export interface Publications {
  /** When Herald's database was made. */
  since: string;
  /** In publication order. `published_at` is null while a version is scheduled. */
  versions: { policy_id: string; version: string; languages: string[]; published_at: string | null }[];
}

/** Why a link is no agreement. */
export type LinkFault =
  | 'another site'
  | 'no page'
  | 'no version'
  | 'no time'
  | 'unknown policy'
  | 'unknown version'
  | 'unknown language'
  | 'scheduled'
  | 'published later';

export type LinkReading =
  | { fault: LinkFault }
  /** `assumed`: the link was accepted before Herald's database was made. */
  | { policy_id: string; version: string; assumed: boolean };

export async function readPublications(sql: Sql): Promise<Publications> {
  const since = await readInstalledAt(sql);
  const versions = await sql.query<
    Omit<Publications['versions'][number], 'published_at'> & { at: Date | null }
  >(
    `SELECT policy_id, version, published_at AS at,
       ARRAY(SELECT language FROM documents d WHERE (d.policy_id, d.version) = (v.policy_id, v.version)) AS languages
     FROM policy_versions v ORDER BY published_at IS NULL, position`,
  );
  return {
    since: since.toISOString(),
    versions: versions.map(({ at, ...version }) => ({ ...version, published_at: at?.toISOString() ?? null })),
  };
}

/** The version that a link showed when the user accepted it, or why it showed none. */
export function readLink(
  { target, happened_at }: SourceLink,
  { since, versions }: Publications,
): LinkReading {
  if (typeof target === 'string') return { fault: target };
  const ofPolicy = versions.filter(({ policy_id }) => policy_id === target.policy_id);
  if (target.policy_id !== undefined && ofPolicy.length === 0) return { fault: 'unknown policy' };
  if (target.version === undefined) return { fault: 'no version' };
  const named = ofPolicy.find(({ version }) => version === target.version);
  if (!named) return { fault: 'unknown version' };
  if (!named.published_at) return { fault: 'scheduled' };
  if (target.language && !named.languages.includes(target.language)) return { fault: 'unknown language' };
  if (!happened_at) return { fault: 'no time' };
  const early = happened_at < new Date(named.published_at);
  // An earlier installation may have served the version that this one began with.
  const assumed = early && happened_at < new Date(since) && named === ofPolicy[0];
  if (early && !assumed) return { fault: 'published later' };
  return { policy_id: named.policy_id, version: named.version, assumed };
}
