import { LOCKS, type Database, type Sql } from '../../db/database.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { dependsOnRendering, requireRenderable, type RenderedDraft } from './configured-rendering.ts';
import { versionHash, type Draft } from './draft.ts';
import { versionsOf } from './history.ts';
import { NEWEST_RENDERING } from './rendering.ts';
import { compareVersions, versionKey } from './version.ts';

type VersionName = Pick<Draft, 'policy_id' | 'version'>;
type HashedVersion = VersionName & { sha256: string; depends_on_rendering?: boolean | undefined };

/** 'earlier_rendering' is 'unchanged' for files that would be shown otherwise if they were published today. */
export type ConfiguredOutcome =
  'published' | 'unchanged' | 'earlier_rendering' | 'differs' | 'older' | 'overtakes';

/** Publishes the config's version, unless the config is stale: that must never roll a policy back. */
export function publishConfigured(db: Database, draft: RenderedDraft, now: Date): Promise<ConfiguredOutcome> {
  return inTurn(db, async (sql) => {
    const outcome = await compareConfigured(sql, draft);
    requireRenderable(draft, outcome);
    if (outcome === 'published') await insertVersion(sql, draft, now);
    return outcome;
  });
}

/** What `publishConfigured` would answer, without writing. */
export function compareConfigured(sql: Sql, draft: RenderedDraft): Promise<ConfiguredOutcome> {
  return compareVersion(sql, {
    ...draft,
    sha256: versionHash(draft),
    depends_on_rendering: dependsOnRendering(draft),
  });
}

export async function compareVersion(sql: Sql, draft: HashedVersion): Promise<ConfiguredOutcome> {
  const stored = await compareStored(sql, draft);
  if (stored === 'unchanged' && draft.depends_on_rendering && (await hasEarlierRendering(sql, draft))) {
    return 'earlier_rendering';
  }
  if (stored) return stored;
  const history = await versionsOf(sql, [draft.policy_id]);
  // Not only the current version: one published out of order must not let a stale config in.
  if (history.some((each) => each.published_at && compareVersions(draft.version, each.version) < 0))
    return 'older';
  const overtakes = history.some(
    (each) => !each.published_at && compareVersions(draft.version, each.version) > 0,
  );
  return overtakes ? 'overtakes' : 'published';
}

/** Whatever changes versions takes turns, across replicas too. */
export function inTurn<Result>(db: Database, work: (sql: Sql) => Promise<Result>): Promise<Result> {
  return db.transaction(async (sql) => {
    await sql.query('SELECT pg_advisory_xact_lock($1)', [LOCKS.policies]);
    return work(sql);
  });
}

async function compareStored(sql: Sql, draft: HashedVersion): Promise<'unchanged' | 'differs' | undefined> {
  const [stored] = await sql.query<{ sha256: string }>(
    'SELECT sha256 FROM policy_versions WHERE policy_id = $1 AND version = $2',
    [draft.policy_id, draft.version],
  );
  if (!stored) return undefined;
  return stored.sha256 === draft.sha256 ? 'unchanged' : 'differs';
}

async function hasEarlierRendering(sql: Sql, { policy_id, version }: VersionName): Promise<boolean> {
  // Read through JSON because `doctor` may ask before the column is added.
  const earlier = await sql.query(
    `SELECT FROM documents d WHERE (policy_id, version) = ($1, $2)
       AND coalesce((to_jsonb(d) ->> 'rendering')::int, 1) < $3 LIMIT 1`,
    [policy_id, version, NEWEST_RENDERING],
  );
  return earlier.length > 0;
}

export function contentConflict({ policy_id, version }: VersionName, scheduled: boolean): HeraldError {
  const rest = scheduled
    ? `scheduled with different content. Run \`herald policy cancel ${policy_id} ${version}\` first.`
    : 'published with different content, and a published version never changes. Publish the new text under a new version.';
  return new HeraldError(`Version ${version} of ${policy_id} is already ${rest}`, { status: 409 });
}

export function requireDefaultDocument({ policy_id, version, default_language, documents }: Draft): void {
  if (documents.some(({ language }) => language === default_language)) return;
  throw new HeraldError(
    `Version ${version} of ${policy_id} has no document in its default language, ${default_language}. ` +
      'Add one, or name another with --language (default_language in the API).',
  );
}

export async function insertVersion(sql: Sql, draft: Draft, now: Date, actor?: string): Promise<void> {
  const { policy_id, version, name, default_language, asks, documents } = draft;
  const { deadline = null, scheduled_for = null } = draft;
  requireDefaultDocument(draft);
  // What fell due a moment ago comes first, or it would replace this version.
  await putDueInForce(sql, now);
  const times = [deadline, scheduled_for, scheduled_for ? null : now];
  await sql.query(
    `INSERT INTO policy_versions (policy_id, version, version_key, name, default_language, asks, sha256,
       published_by, deadline, scheduled_for, published_at)
     VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)`,
    [
      policy_id,
      version,
      versionKey(version),
      name,
      default_language,
      asks,
      versionHash(draft),
      actor ?? null,
      ...times,
    ],
  );
  await sql.query(
    `INSERT INTO documents (policy_id, version, language, title, format, source, includes, summary, sha256, rendering)
     SELECT $1, $2, d.*, $4::smallint FROM jsonb_to_recordset($3::text::jsonb)
       AS d (language text, title text, format text, source text, includes jsonb, summary text, sha256 text)`,
    [policy_id, version, JSON.stringify(documents), NEWEST_RENDERING],
  );
}

export function dueVersions(sql: Sql, now: Date): Promise<VersionName[]> {
  return sql.query<VersionName>(
    `SELECT policy_id, version FROM policy_versions WHERE published_at IS NULL AND scheduled_for <= $1
     ORDER BY scheduled_for, position`,
    [now],
  );
}

/** Gives each due version the next place in publication order. */
export async function putDueInForce(sql: Sql, now: Date): Promise<VersionName[]> {
  const due = await dueVersions(sql, now);
  for (const { policy_id, version } of due) {
    await sql.query(
      'UPDATE policy_versions SET position = DEFAULT, published_at = $3 WHERE policy_id = $1 AND version = $2',
      [policy_id, version, now],
    );
  }
  return due;
}
