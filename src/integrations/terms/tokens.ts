import { hash, randomBytes } from 'node:crypto';
import { lockIfActive } from '../../core/accounts/index.ts';
import type { Database, Sql } from '../../db/database.ts';

const MAX_TOKENS_PER_ACCOUNT = 50;

/** A new token, which replaces the account's oldest once it has too many. Undefined unless the account is active. */
export function issueToken(db: Database, userId: string, now: Date): Promise<string | undefined> {
  return db.transaction(async (sql) => {
    // The lock keeps a deactivation, or a second request, from missing this token.
    if (!(await lockIfActive(sql, userId))) return undefined;
    await sql.query(
      `DELETE FROM terms_tokens
       WHERE hash IN (SELECT hash FROM terms_tokens WHERE user_id = $1 ORDER BY created_at DESC OFFSET $2)`,
      [userId, MAX_TOKENS_PER_ACCOUNT - 1],
    );
    const token = randomBytes(32).toString('base64url');
    await sql.query('INSERT INTO terms_tokens VALUES ($1, $2, $3)', [hash('sha256', token), userId, now]);
    return token;
  });
}

export async function holderOf(sql: Sql, token: string): Promise<string | undefined> {
  const [row] = await sql.query<{ user_id: string }>(
    'SELECT user_id FROM terms_tokens JOIN accounts USING (user_id) WHERE hash = $1 AND NOT deactivated',
    [hash('sha256', token)],
    { prepare: true },
  );
  return row?.user_id;
}

/** They are deleted, so that reactivating an account does not bring them back. */
export async function revokeTokensOf(sql: Sql, userIds: string[]): Promise<void> {
  await sql.query('DELETE FROM terms_tokens WHERE user_id = ANY ($1)', [userIds]);
}

/** Returns whether there was such a token. */
export async function revokeToken(sql: Sql, token: string): Promise<boolean> {
  const removed = await sql.query('DELETE FROM terms_tokens WHERE hash = $1 RETURNING 1', [
    hash('sha256', token),
  ]);
  return removed.length > 0;
}
