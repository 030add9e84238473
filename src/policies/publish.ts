import { LOCKS, type Database, type Sql } from '../db/database.ts';
import { HeraldError } from '../errors.ts';
import { versionHash, type Draft } from './draft.ts';
import { compareVersions, versionKey } from './version.ts';

type HashedVersion = Pick<Draft, 'policy_id' | 'version'> & { sha256: string };

export type ConfiguredOutcome = 'published' | 'unchanged' | 'differs' | 'older';

/** Publishes a version and puts it in force. The same content again does nothing; other content is refused. */
export function publishVersion(db: Database, draft: Draft, now: Date): Promise<'published' | 'unchanged'> {
  return inTurn(db, async (sql) => {
    const stored = await compareStored(sql, { ...draft, sha256: versionHash(draft) });
    if (stored === 'differs') {
      throw new HeraldError(
        `Version ${draft.version} of ${draft.policy_id} is already published with different content, and a ` +
          'published version never changes. Publish the new text under a new version.',
        { status: 409 },
      );
    }
    if (stored) return stored;
    await insertVersion(sql, draft, now);
    return 'published';
  });
}

/** Publishes the config's version, unless the config is stale: that must never roll a policy back. */
export function publishConfigured(db: Database, draft: Draft, now: Date): Promise<ConfiguredOutcome> {
  return inTurn(db, async (sql) => {
    const outcome = await compareConfigured(sql, draft);
    if (outcome === 'published') await insertVersion(sql, draft, now);
    return outcome;
  });
}

/** What `publishConfigured` would answer, without writing. */
export function compareConfigured(sql: Sql, draft: Draft): Promise<ConfiguredOutcome> {
  return compareVersion(sql, { ...draft, sha256: versionHash(draft) });
}

export async function compareVersion(sql: Sql, draft: HashedVersion): Promise<ConfiguredOutcome> {
  const stored = await compareStored(sql, draft);
  if (stored) return stored;
  const current = await currentVersion(sql, draft.policy_id);
  return current !== undefined && compareVersions(draft.version, current) < 0 ? 'older' : 'published';
}

/** The newest version in force, whether or not it asks for consent. */
export async function currentVersion(sql: Sql, policyId: string): Promise<string | undefined> {
  const [row] = await sql.query<{ version: string }>(
    `SELECT version FROM policy_versions WHERE policy_id = $1 AND published_at IS NOT NULL
     ORDER BY position DESC LIMIT 1`,
    [policyId],
  );
  return row?.version;
}

function inTurn<Result>(db: Database, work: (sql: Sql) => Promise<Result>): Promise<Result> {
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

async function insertVersion(sql: Sql, draft: Draft, now: Date): Promise<void> {
  const { policy_id, version, name, default_language, asks, documents } = draft;
  if (!documents.some(({ language }) => language === default_language)) {
    throw new HeraldError(
      `Version ${version} of ${policy_id} has no document in its default language, ${default_language}. Add one.`,
    );
  }
  await sql.query(
    `INSERT INTO policy_versions (policy_id, version, version_key, name, default_language, asks, sha256, published_at)
     VALUES ($1, $2, $3, $4, $5, $6, $7, $8)`,
    [policy_id, version, versionKey(version), name, default_language, asks, versionHash(draft), now],
  );
  await sql.query(
    `INSERT INTO documents (policy_id, version, language, title, format, source, includes, sha256)
     SELECT $1, $2, d.* FROM jsonb_to_recordset($3::text::jsonb)
       AS d (language text, title text, format text, source text, includes jsonb, sha256 text)`,
    [policy_id, version, JSON.stringify(documents)],
  );
}
