import type { Sql } from '../../../db/database.ts';
import type { Page } from '../../../db/paging.ts';
import type { PolicyDocument } from './draft.ts';

/** A version that is in force, was, or is scheduled. */
export interface StoredVersion {
  policy_id: string;
  version: string;
  state: 'scheduled' | 'current' | 'replaced';
  name: string;
  default_language: string;
  languages: string[];
  minor: boolean;
  sha256: string;
  deadline: Date | null;
  scheduled_for: Date | null;
  published_at: Date | null;
  published_by: string | null;
}

export interface Policy {
  policy_id: string;
  name: string;
  versions: StoredVersion[];
}

export type PolicyPage = Page<Policy>;

/** The versions of these policies, in the order that they went or will go in force. */
export function versionsOf(sql: Sql, policyIds: string[]): Promise<StoredVersion[]> {
  return sql.query<StoredVersion>(
    `SELECT policy_id, version,
       CASE WHEN published_at IS NULL THEN 'scheduled'
            WHEN position = max(position) FILTER (WHERE published_at IS NOT NULL) OVER (PARTITION BY policy_id)
            THEN 'current' ELSE 'replaced' END AS state,
       name, default_language,
       ARRAY(SELECT language FROM documents d
             WHERE (d.policy_id, d.version) = (v.policy_id, v.version) ORDER BY language) AS languages,
       NOT asks AS minor, sha256, deadline, scheduled_for, published_at, published_by
     FROM policy_versions v WHERE policy_id = ANY ($1)
     ORDER BY policy_id, CASE WHEN published_at IS NULL THEN scheduled_for END NULLS FIRST, position`,
    [policyIds],
  );
}

export async function listPolicies(sql: Sql, from: string, limit: number): Promise<PolicyPage> {
  const rows = await sql.query<{ policy_id: string }>(
    'SELECT DISTINCT policy_id FROM policy_versions WHERE policy_id >= $1 ORDER BY policy_id LIMIT $2',
    [from, limit + 1],
  );
  const ids = rows.map(({ policy_id }) => policy_id);
  const all = await versionsOf(sql, ids.slice(0, limit));
  const items = ids.flatMap((policy_id) => {
    const versions = all.filter((version) => version.policy_id === policy_id);
    const shown = versions.find(({ state }) => state === 'current') ?? versions[0];
    return shown ? [{ policy_id, name: shown.name, versions }] : [];
  });
  return { items, next: ids[limit] ?? null };
}

/** One stored document, of a scheduled version too. Undefined if there is none. */
export async function readDocument(
  sql: Sql,
  policyId: string,
  version: string,
  language: string,
): Promise<PolicyDocument | undefined> {
  const [document] = await sql.query<PolicyDocument>(
    `SELECT language, title, format, source, includes, summary, sha256 FROM documents
     WHERE (policy_id, version, language) = ($1, $2, $3)`,
    [policyId, version, language],
  );
  return document;
}
