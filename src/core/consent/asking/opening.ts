import { lockAudiences } from '../../accounts/index.ts';
import type { Config } from '../../../config/load.ts';
import type { Database } from '../../../db/database.ts';
import { globToLike } from '../../../matrix/user-id.ts';
import { REASONS } from './reasons.ts';

/** Copies the rules for asking into the database. If they changed, everyone is considered again. */
export async function applyRules(
  db: Database,
  consent: Config['user_consent'],
  sendNotices: boolean,
): Promise<void> {
  await db.query(
    `WITH changed AS (
       UPDATE consent_rules SET ask_guests = $1, exempt_patterns = $2, send_notices = $3, dormant_after_ms = $4
       WHERE (ask_guests, exempt_patterns, send_notices, dormant_after_ms) <> ($1, $2, $3, $4) RETURNING 1
     ), released AS (
       UPDATE deliveries SET state = 'queued', reason = NULL
       WHERE state = 'held' AND reason = $5 AND EXISTS (SELECT FROM changed)
     )
     UPDATE notices SET queue_cursor = '' WHERE kind = 'consent' AND standing AND EXISTS (SELECT FROM changed)`,
    [
      consent?.send_server_notice_to_guests ?? false,
      (consent?.exempt_users ?? []).map(globToLike),
      sendNotices,
      consent?.defer_dormant_after ?? 0,
      REASONS.dormant,
    ],
  );
}

/** The required versions that have no notice yet. */
export const UNOPENED = `
    FROM requirements r WHERE (SELECT send_notices FROM consent_rules) AND NOT EXISTS (
      SELECT FROM notices n WHERE n.kind = 'consent' AND (n.policy_id, n.version) = (r.policy_id, r.version))`;

/** Gives each required version its one standing notice, and ends that of the version before. */
export async function openConsentNotices(db: Database, now: Date): Promise<void> {
  if ((await db.query(`SELECT ${UNOPENED}`)).length === 0) return;
  await db.transaction(async (sql) => {
    await lockAudiences(sql);
    await sql.query(
      `UPDATE notices SET standing = false, queue_cursor = NULL
       WHERE kind = 'consent' AND standing AND policy_id IN (SELECT policy_id ${UNOPENED})`,
    );
    await sql.query(
      `INSERT INTO notices (kind, policy_id, version, standing, queue_cursor, created_at)
       SELECT 'consent', policy_id, version, true, '', $1 ${UNOPENED} ORDER BY position`,
      [now],
    );
  });
}
