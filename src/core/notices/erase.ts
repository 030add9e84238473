import type { Sql } from '../../db/database.ts';
import { localpartOf } from '../../matrix/user-id.ts';
import { UNQUEUED } from './queueing.ts';
import { ONE_NAMED } from './audience.ts';

const ERASED = '[erased]';
// A condition on a notice: its pattern can still add recipients.
const IN_USE = `(standing OR ${UNQUEUED} OR (NOT started AND state IN ('active', 'paused')))`;

/**
 * Takes a person out of the `notices` table. Call it while their deliveries still exist.
 * `mentions` is a regular expression that finds their names in a text.
 */
export async function eraseFromNotices(sql: Sql, userId: string, mentions: string): Promise<void> {
  await eraseOwnMessages(sql, userId, mentions);
  await eraseFromPatterns(sql, userId);
  // Queueing may have stopped at their id. Going over an account twice is harmless.
  await sql.query(
    'UPDATE notices SET queued_through = (SELECT max(user_id) FROM accounts WHERE user_id < $1) WHERE queued_through = $1',
    [userId],
  );
}

/** A notice that went to this person alone, and names them, is theirs. So are its edits. */
async function eraseOwnMessages(sql: Sql, userId: string, mentions: string): Promise<void> {
  await sql.query(
    `WITH own AS (
       SELECT n.id FROM notices n
       WHERE n.kind = 'announcement' AND (
         starts_with(n.pattern, $2) OR (
           (n.pattern IS NULL OR NOT ${IN_USE})
           AND n.id IN (SELECT notice_id FROM deliveries WHERE user_id = $1)
           AND NOT EXISTS (SELECT FROM deliveries WHERE notice_id = n.id AND user_id <> $1)))
     )
     UPDATE notices SET message = $4::text::json, revision = revision + 1
     WHERE coalesce(parent_id, id) IN (SELECT id FROM own) AND message::text ~* $3`,
    [userId, ownPrefix(userId), mentions, JSON.stringify({ format: 'text', text: ERASED, translations: {} })],
  );
}

/**
 * Removes each pattern that spells out the person's localpart, after which its notice gains no recipients.
 * One that others match too, such as `ann*`, stays for as long as they can be added by it.
 */
async function eraseFromPatterns(sql: Sql, userId: string): Promise<void> {
  const notices = await sql.query<{ id: number; pattern: string; audience: string; in_use: boolean }>(
    `SELECT id, pattern, audience, ${IN_USE} AS in_use FROM notices WHERE pattern IS NOT NULL`,
  );
  for (const { id, pattern, audience, in_use } of notices) {
    const own = pattern.startsWith(ownPrefix(userId));
    const spelled = pattern.replace(/\\(.)|[%_]/g, '$1');
    if (!own && (in_use || localpartOf(spelled).toLowerCase() !== localpartOf(userId).toLowerCase()))
      continue;
    const glob = pattern.replace(
      /\\(.)|[%_]/g,
      (wildcard, literal?: string) => literal ?? (wildcard === '%' ? '*' : '?'),
    );
    const description = audience.replace(glob, own ? ONE_NAMED : ERASED);
    await sql.query('UPDATE notices SET pattern = NULL, audience = $2 WHERE id = $1', [id, description]);
  }
}

/** How every pattern starts that can match nobody else. */
function ownPrefix(userId: string): string {
  return `@${localpartOf(userId).replace(/[\\%_]/g, '\\$&')}:`;
}
