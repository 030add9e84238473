// Every change to the stored versions.
import { LOCKS, type Database, type Sql } from '../../../db/database.ts';
import type { Clock } from '../../../runtime/clock.ts';
import { HeraldError } from '../../../runtime/errors.ts';
import type { Log } from '../../../runtime/log.ts';
import { versionHash, type Draft } from './draft.ts';
import { versionsOf } from './history.ts';
import { NEWEST_RENDERING } from '../rendering.ts';
import { versionKey } from './order.ts';

type VersionName = Pick<Draft, 'policy_id' | 'version'>;

export interface ScheduleParts {
  db: Database;
  clock: Clock;
  log: Log;
  /** Starts the background tasks at once, so that the notice for a new version does not wait. */
  wake?: () => void;
}

/** Runs `work` in a transaction while nothing else can change versions, on any replica. */
export function withVersionsLocked<Result>(
  db: Database,
  work: (sql: Sql) => Promise<Result>,
): Promise<Result> {
  return db.transaction(async (sql) => {
    await sql.query('SELECT pg_advisory_xact_lock($1)', [LOCKS.policies]);
    return work(sql);
  });
}

export async function insertVersion(sql: Sql, draft: Draft, now: Date, actor?: string): Promise<void> {
  const { policy_id, version, name, default_language, asks, documents, deadline, scheduled_for } = draft;
  // What fell due a moment ago comes first, or it would replace this version.
  await putDueInForce(sql, now);
  const facts = [policy_id, version, versionKey(version), name, default_language, asks, versionHash(draft)];
  await sql.query(
    `INSERT INTO policy_versions (policy_id, version, version_key, name, default_language, asks, sha256,
       published_by, deadline, scheduled_for, published_at)
     VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)`,
    [...facts, actor ?? null, deadline ?? null, scheduled_for ?? null, scheduled_for ? null : now],
  );
  await sql.query(
    `INSERT INTO documents (policy_id, version, language, title, format, source, includes, summary, sha256, rendering)
     SELECT $1, $2, d.*, $4::smallint FROM jsonb_to_recordset($3::text::jsonb)
       AS d (language text, title text, format text, source text, includes jsonb, summary text, sha256 text)`,
    [policy_id, version, JSON.stringify(documents), NEWEST_RENDERING],
  );
}

/** The scheduled versions whose time has come by `$1`. */
export const VERSIONS_DUE = `SELECT policy_id, version FROM policy_versions
  WHERE published_at IS NULL AND scheduled_for <= $1 ORDER BY scheduled_for, position`;

function dueVersions(sql: Sql, now: Date): Promise<VersionName[]> {
  return sql.query<VersionName>(VERSIONS_DUE, [now]);
}

/** Gives each due version the next place in publication order. */
async function putDueInForce(sql: Sql, now: Date): Promise<VersionName[]> {
  const due = await dueVersions(sql, now);
  for (const { policy_id, version } of due) {
    await sql.query(
      'UPDATE policy_versions SET position = DEFAULT, published_at = $3 WHERE policy_id = $1 AND version = $2',
      [policy_id, version, now],
    );
  }
  return due;
}

/** Versions that are due together go in force in one transaction, so that one notice covers them. */
export async function publishDue({ db, clock, log, wake }: ScheduleParts): Promise<void> {
  if ((await dueVersions(db, clock())).length === 0) return;
  for (const { policy_id, version } of await withVersionsLocked(db, (sql) => putDueInForce(sql, clock()))) {
    log.info(`Published version ${version} of ${policy_id}, as scheduled`);
  }
  wake?.();
}

/** Forgets a version that is not yet in force, which frees its number. */
export async function cancelScheduled(
  { db, log }: Omit<ScheduleParts, 'clock'>,
  policyId: string,
  version: string,
  actor: string,
): Promise<void> {
  await withVersionsLocked(db, async (sql) => {
    const stored = (await versionsOf(sql, [policyId])).find((each) => each.version === version);
    const missing = `${policyId} has no version ${version}. See \`herald policy list\`.`;
    if (!stored) throw new HeraldError(missing, { status: 404 });
    if (stored.state !== 'scheduled') {
      throw new HeraldError(
        `Version ${version} of ${policyId} is already published, and cannot be taken back. Publish a newer one.`,
        { status: 409 },
      );
    }
    await sql.query('DELETE FROM documents WHERE policy_id = $1 AND version = $2', [policyId, version]);
    await sql.query('DELETE FROM policy_versions WHERE policy_id = $1 AND version = $2', [policyId, version]);
  });
  log.info(`${actor} cancelled version ${version} of ${policyId}`);
}
