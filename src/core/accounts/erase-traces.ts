// Takes a person out of rows that are not their own, and so are not deleted with them.
import type { Sql } from '../../db/database.ts';
import { eraseFromAudit } from '../../http/audit-log.ts';
import { ERASED, eraseFromAnswers } from '../../http/idempotency-keys.ts';
import { localpartOf } from '../../matrix/user-id.ts';
import type { Names } from './mentions.ts';

// A condition on a notice: its pattern can still add recipients.
const IN_USE = `(standing OR queue_cursor IS NOT NULL OR (NOT started AND state IN ('active', 'paused')))`;

/** Call it while the person's deliveries still exist, and after they are marked as erased. */
export async function eraseTraces(sql: Sql, userId: string, names: Names, now: Date): Promise<void> {
  await eraseFromAudit(sql, userId);
  await eraseOwnMessages(sql, userId, names);
  await eraseFromPatterns(sql, userId);
  await eraseFromAnswers(sql, userId, names.possible, now);
  await moveCursors(sql, userId);
  // Where an admin was going when they asked for a sign-in link, such as this person's page.
  await sql.query(`UPDATE signin_links SET next = '' WHERE next ~* $1`, [names.possible]);
}

/** A notice that went to this person alone, and names them, is theirs. So are its edits. */
async function eraseOwnMessages(sql: Sql, userId: string, names: Names): Promise<void> {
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
    [
      userId,
      ownPrefix(userId),
      names.possible,
      JSON.stringify({ format: 'text', text: ERASED, translations: {} }),
    ],
  );
}

/**
 * Empties each pattern that spells out the person's localpart. An empty pattern matches nobody.
 * One that others match too, such as `ann*`, stays for as long as they can be added by it.
 */
async function eraseFromPatterns(sql: Sql, userId: string): Promise<void> {
  const notices = await sql.query<{ id: number; pattern: string; audience: string; in_use: boolean }>(
    `SELECT id, pattern, audience, ${IN_USE} AS in_use FROM notices WHERE pattern <> ''`,
  );
  for (const { id, pattern, audience, in_use } of notices) {
    const own = pattern.startsWith(ownPrefix(userId));
    const spelt = pattern.replace(/\\(.)|[%_]/g, '$1');
    if (!own && (in_use || localpartOf(spelt).toLowerCase() !== localpartOf(userId).toLowerCase())) continue;
    const glob = pattern.replace(
      /\\(.)|[%_]/g,
      (wildcard, literal?: string) => literal ?? (wildcard === '%' ? '*' : '?'),
    );
    await sql.query(`UPDATE notices SET pattern = '', audience = $2 WHERE id = $1`, [
      id,
      audience.replace(glob, own ? '1 named' : ERASED),
    ]);
  }
}

/** Moves back each position that is this person's id. Going over accounts twice is harmless. */
async function moveCursors(sql: Sql, userId: string): Promise<void> {
  await sql.query(
    `UPDATE notices SET queue_cursor = (SELECT coalesce(max(user_id), '@') FROM accounts WHERE user_id < $1)
     WHERE queue_cursor = $1`,
    [userId],
  );
  // To the start, since an account source may sort ids in its own way.
  await sql.query(
    `UPDATE settings SET value = jsonb_set(value, '{cursor}', '""') WHERE value ->> 'cursor' = $1`,
    [userId],
  );
}

/** How every pattern starts that can match nobody else. */
function ownPrefix(userId: string): string {
  return `@${localpartOf(userId).replace(/[\\%_]/g, '\\$&')}:`;
}
