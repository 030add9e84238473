import { lockIfActive } from '../../core/accounts/index.ts';
import { DAY_MS, later } from '../../runtime/clock.ts';
import { LOCKS, queryOne, type Sql } from '../../db/database.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { unauthorized } from '../terms/authentication.ts';

// In any 24 hours. One account cannot use up an address's sends, and so keep its owner out.
const SENDS = { fromAccountToAddress: 5, toAddress: 10, fromAccount: 20 };
const LOOKUPS = 50_000;

/** Makes an account's requests take turns, and a deactivation or erasure wait for the rows that they add. */
export async function lockAccount(sql: Sql, userId: string): Promise<void> {
  if (!(await lockIfActive(sql, userId))) throw unauthorized('The account is deactivated.');
}

/** Counts one token sent, or refuses it. Returns the entry's id. Call after `lockAccount`. */
export async function countSend(sql: Sql, userId: string, addressMark: string, now: Date): Promise<number> {
  await sql.query('SELECT pg_advisory_xact_lock($1, hashtext($2))', [LOCKS.addresses, addressMark]);
  const limits = [
    [SENDS.fromAccountToAddress, userId, addressMark, 'from one account for one address'],
    [SENDS.toAddress, null, addressMark, 'for one address'],
    [SENDS.fromAccount, userId, null, 'from one account'],
  ] as const;
  for (const [limit, from, to, which] of limits) {
    const { count, first } = await queryOne<{ count: number; first: Date }>(
      sql,
      `SELECT count(*), min(at) AS first FROM identity_usage WHERE kind = 'send' AND at > $3
         AND ($1::text IS NULL OR user_id = $1) AND ($2::text IS NULL OR address_mark = $2)`,
      [from, to, later(now, -DAY_MS)],
    );
    if (count >= limit) throw tooMany(`${limit} requests for a token ${which}`, first, now);
  }
  return recordUsage(sql, userId, 'send', addressMark, 1, now);
}

/** A send that failed still counts against its account, but an outage must not shut an address out for a day. */
export async function refundAddress(sql: Sql, id: number): Promise<void> {
  await sql.query('UPDATE identity_usage SET address_mark = NULL WHERE id = $1', [id]);
}

/** Phone numbers are few enough to try them all, whatever the hash. Call after `lockAccount`. */
export async function countLookups(sql: Sql, userId: string, amount: number, now: Date): Promise<void> {
  const { used, first } = await queryOne<{ used: number; first: Date }>(
    sql,
    `SELECT coalesce(sum(amount), 0) AS used, min(at) AS first FROM identity_usage
     WHERE user_id = $1 AND kind = 'lookup' AND at > $2`,
    [userId, later(now, -DAY_MS)],
  );
  if (used + amount > LOOKUPS)
    throw tooMany(`${LOOKUPS.toLocaleString('en')} addresses looked up by one account`, first, now);
  await recordUsage(sql, userId, 'lookup', null, amount, now);
}

async function recordUsage(
  sql: Sql,
  ...values: [userId: string, kind: 'send' | 'lookup', mark: string | null, amount: number, at: Date]
): Promise<number> {
  const { id } = await queryOne<{ id: number }>(
    sql,
    `INSERT INTO identity_usage (user_id, kind, address_mark, amount, at) VALUES ($1, $2, $3, $4, $5)
     RETURNING id`,
    values,
  );
  return id;
}

function tooMany(limit: string, first: Date, now: Date): HeraldError {
  const options = { status: 429, retryAfterMs: first.getTime() + DAY_MS - now.getTime() };
  return new HeraldError(`The limit is ${limit} in 24 hours. Try again later.`, options);
}
