// Publishes the version that the config names.
import type { Database, Sql } from '../../../db/database.ts';
import type { Log } from '../../../runtime/log.ts';
import type { ConfiguredDraft } from './read.ts';
import { allProblems, requireRenderable, requireSureReading, type ConfiguredOutcome } from './problems.ts';
import { versionHash } from '../versions/draft.ts';
import { versionsOf, type StoredVersion } from '../versions/history.ts';
import { NEWEST_RENDERING } from '../rendering.ts';
import { compareVersions } from '../versions/order.ts';
import { exampleIn, examplesInForce, publishedExample } from '../versions/example.ts';
import { insertVersion, withVersionsLocked } from '../versions/store.ts';

/** As much of a version as a comparison needs. `doctor` sends this to a running service. */
type HashedVersion = Pick<StoredVersion, 'policy_id' | 'version' | 'sha256'> & {
  depends_on_rendering?: boolean;
};

/** Publishes the config's version if it is new, and logs whatever is wrong with it. */
export async function publishFromConfig(
  db: Database,
  draft: ConfiguredDraft,
  now: Date,
  log: Log,
): Promise<void> {
  let outcome = await compareConfigured(db, draft);
  requireSureReading(draft, outcome);
  if (!exampleIn(draft)) {
    outcome = await publishConfigured(db, draft, now);
    if (outcome === 'published') log.info(`Published version ${draft.version} of ${draft.policy_id}`);
  }
  const examples = (await examplesInForce(db)).map(publishedExample);
  for (const problem of [...allProblems(draft, outcome), ...examples]) log.warn(problem.join(' '));
}

/** Publishes the config's version, unless the config is stale: that must never roll a policy back. */
export function publishConfigured(
  db: Database,
  draft: ConfiguredDraft,
  now: Date,
): Promise<ConfiguredOutcome> {
  return withVersionsLocked(db, async (sql) => {
    const outcome = await compareConfigured(sql, draft);
    requireRenderable(draft, outcome);
    if (outcome === 'published') await insertVersion(sql, draft, now);
    return outcome;
  });
}

/** What `publishConfigured` would return, without writing. */
export function compareConfigured(sql: Sql, draft: ConfiguredDraft): Promise<ConfiguredOutcome> {
  const depends_on_rendering = dependsOnRendering(draft);
  return compareVersion(sql, { ...draft, sha256: versionHash(draft), depends_on_rendering });
}

/** Whether it matters which rendering this version was published under. */
export function dependsOnRendering({ notes }: ConfiguredDraft): boolean {
  return Boolean(notes?.refusal ?? notes?.changedFile);
}

export async function compareVersion(sql: Sql, draft: HashedVersion): Promise<ConfiguredOutcome> {
  const history = await versionsOf(sql, [draft.policy_id]);
  const stored = history.find(({ version }) => version === draft.version);
  if (stored) {
    if (stored.sha256 !== draft.sha256) return 'differs';
    return draft.depends_on_rendering && (await hasEarlierRendering(sql, stored))
      ? 'earlier_rendering'
      : 'unchanged';
  }
  const order = ({ version }: StoredVersion): number => compareVersions(draft.version, version);
  // Not only the current version: one published out of order must not let a stale config in.
  if (history.some((each) => each.published_at && order(each) < 0)) return 'older';
  return history.some((each) => !each.published_at && order(each) > 0) ? 'overtakes' : 'published';
}

async function hasEarlierRendering(sql: Sql, { policy_id, version }: StoredVersion): Promise<boolean> {
  // Read through JSON because `doctor` may ask before the column is added.
  const earlier = await sql.query(
    `SELECT FROM documents d WHERE (policy_id, version) = ($1, $2)
       AND coalesce((to_jsonb(d) ->> 'rendering')::int, 1) < $3 LIMIT 1`,
    [policy_id, version, NEWEST_RENDERING],
  );
  return earlier.length > 0;
}
