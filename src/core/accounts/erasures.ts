import { randomBytes } from 'node:crypto';
import type { Sql } from '../../db/database.ts';
import { keepSetting } from '../../db/settings.ts';

/** Those among these users who were erased. */
export async function erasedAmong(sql: Sql, userIds: string[]): Promise<Set<string>> {
  if (userIds.length === 0) return new Set();
  const rows = await sql.query<{ id: string }>(
    'SELECT id FROM unnest($1::text[]) id WHERE EXISTS (SELECT FROM erasures) AND is_erased(id)',
    [userIds],
  );
  return new Set(rows.map(({ id }) => id));
}

export async function markErased(sql: Sql, userId: string, actor: string, now: Date): Promise<void> {
  await keepSetting(sql, 'erasure_salt', randomBytes(32).toString('hex'));
  await sql.query('INSERT INTO erasures VALUES (erasure_hash($1), $2, $3) ON CONFLICT DO NOTHING', [
    userId,
    now,
    actor,
  ]);
}

/** Lets these users be stored again, as new accounts. */
export async function liftErasures(sql: Sql, userIds: string[]): Promise<void> {
  await sql.query('DELETE FROM erasures WHERE hash IN (SELECT erasure_hash(id) FROM unnest($1::text[]) id)', [
    userIds,
  ]);
}
