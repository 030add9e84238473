import { queryOne, type Database, type Sql } from '../../db/database.ts';
import type { PublishedDocument } from '../../policies/published.ts';
import { recordAgreements } from '../ledger.ts';

/** Where a user stands with the version in front of them. */
export interface Standing {
  /** When they agreed to this very version. */
  agreed_at: Date | null;
  /** Whether they have agreed to this or another version, and the policy asks no more of them. */
  up_to_date: boolean;
}

export function standingOf(sql: Sql, userId: string, document: PublishedDocument): Promise<Standing> {
  return queryOne(
    sql,
    `SELECT min(happened_at) FILTER (WHERE version = $3) AS agreed_at,
            count(*) > 0
              AND EXISTS (SELECT FROM accounts WHERE user_id = $1)
              AND NOT EXISTS (SELECT FROM outstanding WHERE user_id = $1 AND policy_id = $2) AS up_to_date
     FROM agreements WHERE user_id = $1 AND policy_id = $2`,
    [userId, document.policy_id, document.version],
  );
}

/** Commits the user's agreement to the document that they were shown. */
export function agreeTo(
  db: Database,
  userId: string,
  document: PublishedDocument,
  now: Date,
): Promise<Standing> {
  const { policy_id, version, language, sha256 } = document;
  return db.transaction(async (sql) => {
    // A double click sends two requests at once, and neither would see the other's entry.
    await sql.query('SELECT pg_advisory_xact_lock(hashtext($1), hashtext($2))', [policy_id, userId]);
    await recordAgreements(
      sql,
      [{ user_id: userId, policy_id, version, language, document_sha256: sha256, method: 'consent_page' }],
      now,
    );
    // Read before the commit: a failure after it would report as lost an agreement that was kept.
    return standingOf(sql, userId, document);
  });
}
