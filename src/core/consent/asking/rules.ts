import type { Config } from '../../../config/load.ts';
import type { Database, Sql } from '../../../db/database.ts';
import { globToLike } from '../../../matrix/user-id.ts';
import { releaseAll } from '../../delivery/index.ts';
import { restartQueueing } from '../../notices/index.ts';

/** Copies the config's rules for asking to where the views read them. If they changed, everyone is considered again. */
export function applyRules(
  db: Database,
  consent: Config['user_consent'],
  sendNotices: boolean,
  sourceLists = true,
): Promise<void> {
  // A source that cannot list accounts would never show that a dormant one has returned.
  const dormantAfter = sourceLists ? (consent?.defer_dormant_after ?? 0) : 0;
  const exempt = (consent?.exempt_users ?? []).map(globToLike);
  return db.transaction(async (sql) => {
    const changed = await sql.query(
      `UPDATE consent_rules SET ask_guests = $1, exempt_patterns = $2, send_notices = $3, dormant_after_ms = $4
       WHERE (ask_guests, exempt_patterns, send_notices, dormant_after_ms) <> ($1, $2, $3, $4) RETURNING 1`,
      [consent?.send_server_notice_to_guests ?? false, exempt, sendNotices, dormantAfter],
    );
    if (changed.length === 0) return;
    await restartQueueing(sql, 'consent');
    await releaseAll(sql, 'dormant');
  });
}

export const VERSIONS_WITHOUT_NOTICE = `
  SELECT policy_id, version FROM requirements r WHERE (SELECT send_notices FROM consent_rules) AND NOT EXISTS (
    SELECT FROM notices n WHERE n.kind = 'consent' AND (n.policy_id, n.version) = (r.policy_id, r.version))
  ORDER BY position`;

/** The required versions that are due a notice and have none yet, in order of publication. */
export function versionsWithoutNotice(sql: Sql): Promise<{ policy_id: string; version: string }[]> {
  return sql.query(VERSIONS_WITHOUT_NOTICE);
}
