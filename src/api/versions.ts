import { z } from 'zod';
import type { Sql } from '../db/database.ts';
import { joinGroups, queryByRange } from '../db/ranges.ts';
import type { AdminApi } from '../http/admin-api.ts';
import { compareVersions, examplesInForce, numberingOf } from '../core/policies/index.ts';
import { readPublications } from '../core/ledger/index.ts';

// Synapse stores any version that a user posts, so there can be as many as there are users.
const MOST_LISTED = 20;

const named = z.object({ policy_id: z.string(), version: z.string() });

const versionReport = z.object({
  unpublished: z
    .array(
      named.extend({
        accounts: z.int().describe('How many hold an agreement to it'),
        unsettled: z
          .int()
          .describe('Those who may be asked, and have accepted no published version that would do'),
        required: z.string().nullable().describe('The version that the policy requires, if any'),
        verdict: z.enum(['counts', 'older', 'numbered_otherwise', 'nothing_required']),
      }),
    )
    .describe(`The ${MOST_LISTED} commonest versions in the ledger that Herald has not published`),
  unlisted: z.int().describe('How many more such versions there are'),
  examples: z
    .array(named.extend({ language: z.string() }))
    .describe('Current documents that are the example'),
  publications: z.object({
    since: z.string().describe("When Herald's database was made"),
    versions: z.array(named.extend({ languages: z.array(z.string()), published_at: z.string().nullable() })),
  }),
});

export type VersionReport = z.infer<typeof versionReport>;
export type UnpublishedVersion = VersionReport['unpublished'][number];

/** What `doctor` needs to know of versions. It also runs on a database that an upgrade has yet to migrate. */
export async function readVersionReport(sql: Sql): Promise<VersionReport> {
  const rows = await queryByRange<Omit<UnpublishedVersion, 'verdict'>>(
    sql,
    (inRange) =>
      `WITH r AS MATERIALIZED (SELECT policy_id, version AS required, met_by FROM requirements),
       held AS (
         SELECT DISTINCT user_id, policy_id, version FROM agreements g WHERE ${inRange('user_id')} AND NOT EXISTS (
           SELECT FROM policy_versions v
           WHERE (v.policy_id, v.version) = (g.policy_id, g.version) AND v.published_at IS NOT NULL)
       ), settled AS (
         SELECT DISTINCT user_id, policy_id FROM agreements JOIN r USING (policy_id)
         WHERE ${inRange('user_id')} AND version = ANY (met_by)
       )
       SELECT h.policy_id, version, required, count(*) AS accounts,
         count(a.user_id) FILTER (WHERE s.user_id IS NULL) AS unsettled
       FROM held h LEFT JOIN r USING (policy_id) LEFT JOIN settled s USING (user_id, policy_id)
         LEFT JOIN askable_accounts a ON a.user_id = h.user_id AND ${inRange('a.user_id')}
       GROUP BY h.policy_id, version, required ORDER BY h.policy_id, version`,
    [],
    { joinsLedger: true },
  );
  const versions = joinGroups(rows).sort((left, right) => right.accounts - left.accounts);
  const listed = versions.slice(0, MOST_LISTED);
  return {
    unpublished: listed.map((row) => ({ ...row, verdict: verdictOn(row.version, row.required) })),
    unlisted: versions.length - listed.length,
    examples: await examplesInForce(sql),
    publications: await readPublications(sql),
  };
}

/** The rule of `meets_requirement` in SQL, which a database that has yet to be migrated lacks. */
function verdictOn(version: string, required: string | null): UnpublishedVersion['verdict'] {
  if (required === null) return 'nothing_required';
  if (!numberingOf(required)?.test(version)) return 'numbered_otherwise';
  return compareVersions(version, required) >= 0 ? 'counts' : 'older';
}

export function versionRoutes(api: AdminApi, { db }: { db: Sql }): void {
  const summary = 'Compare the versions in the ledger with those that were published';
  const schema = { summary, response: { 200: versionReport } };
  api.get('/versions', { config: { role: 'viewer' }, schema }, () => readVersionReport(db));
}
