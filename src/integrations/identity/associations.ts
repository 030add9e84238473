import { lockAudiences } from '../../core/accounts/index.ts';
import { emailAfterAll } from '../../core/consent/index.ts';
import { queryOne, type Database, type Sql } from '../../db/database.ts';
import type { HeraldError } from '../../runtime/errors.ts';
import { lockAccount } from './allowance.ts';
import { PEPPER, readPepper } from './pepper.ts';
import { refusal } from './context.ts';

const MAX_PER_ACCOUNT = 100;

export interface Association {
  medium: string;
  address: string;
  user_id: string;
}

/** An address has one user. Whoever binds it takes it over, as when a phone number changes hands. */
export function bind(db: Database, { medium, address, user_id }: Association, now: Date): Promise<void> {
  return db.transaction(async (sql) => {
    // Consent email is queued under this lock, and must not miss an address that is being bound.
    if (medium === 'email') await lockAudiences(sql);
    await lockAccount(sql, user_id);
    const { others } = await queryOne<{ others: number }>(
      sql,
      'SELECT count(*) AS others FROM associations WHERE user_id = $3 AND (medium, address) <> ($1, $2)',
      [medium, address, user_id],
    );
    if (others >= MAX_PER_ACCOUNT)
      throw refusal(
        'M_FORBIDDEN',
        `An account may have ${MAX_PER_ACCOUNT} addresses. Unbind one first.`,
        403,
      );
    await sql.query(
      `INSERT INTO associations VALUES ($1, $2, $3, lookup_hash($2, $1, $4), $5)
       ON CONFLICT (medium, address) DO UPDATE SET user_id = excluded.user_id, bound_at = excluded.bound_at`,
      [medium, address, user_id, await readPepper(sql, { hold: true }), now],
    );
    if (medium === 'email') await emailAfterAll(sql, [user_id]);
  });
}

/** Does nothing if the address is not bound, or is bound to someone else. */
export async function unbind(sql: Sql, { medium, address, user_id }: Association): Promise<void> {
  await sql.query('DELETE FROM associations WHERE medium = $1 AND address = $2 AND user_id = $3', [
    medium,
    address,
    user_id,
  ]);
  // An address that they bound earlier takes its place.
  if (medium === 'email') await emailAfterAll(sql, [user_id]);
}

/** User ids by hash. One statement, so that a new pepper cannot come between the check and the hashes. */
export async function lookUp(sql: Sql, hashes: string[], pepper: string): Promise<Record<string, string>> {
  const found = await queryOne<{ pepper: string; mappings: Record<string, string> | null }>(
    sql,
    `SELECT (${PEPPER}), json_object_agg(lookup_hash, user_id) AS mappings
     FROM associations WHERE lookup_hash = ANY ($1)`,
    [hashes],
  );
  if (found.pepper !== pepper) throw stalePepper();
  return found.mappings ?? {};
}

export function stalePepper(): HeraldError {
  return refusal('M_INVALID_PEPPER', 'That is not the current pepper. Get it from /hash_details.');
}

/** The email address that each of these users bound last. */
export async function boundEmails(sql: Sql, userIds: string[]): Promise<Map<string, string>> {
  const rows = await sql.query<Association>(
    `SELECT user_id, address FROM associations WHERE medium = 'email' AND user_id = ANY ($1) ORDER BY bound_at`,
    [userIds],
  );
  return new Map(rows.map(({ user_id, address }) => [user_id, address]));
}

/** For deactivated accounts: removes their addresses, both bound and still being validated. */
export async function removeAssociationsOf(sql: Sql, userIds: readonly string[]): Promise<void> {
  await sql.query('DELETE FROM associations WHERE user_id = ANY ($1)', [userIds]);
  await sql.query('DELETE FROM identity_sessions WHERE user_id = ANY ($1)', [userIds]);
}
