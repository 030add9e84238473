// A key's row holds its own lease, and does not use the `Lease` of background work. One statement then checks the
// request, takes the key and finds an earlier reply, and a holder that was overtaken cannot store its reply.
import { later } from '../runtime/clock.ts';
import { LOCKS, type Database, type Sql } from '../db/database.ts';

export const KEY_HOURS = 24;
export const LEASE_SECONDS = 15;
export const ERASED = '[erased]';

export interface Claim {
  hash: string;
  fingerprint: string;
  holder: string;
}

export interface StoredReply {
  status: number;
  answer: string;
}

/** Takes a key that is new, or whose holder died before replying. Otherwise says what became of it. */
export async function claimKey(
  sql: Sql,
  { hash, fingerprint, holder }: Claim,
  now: Date,
): Promise<'claimed' | 'running' | 'different' | StoredReply> {
  await deleteExpired(sql, now);
  const claimed = await sql.query(
    `INSERT INTO idempotency_keys AS k VALUES ($1, $2, $3, now() + make_interval(secs => $4), $5)
     ON CONFLICT (hash) DO UPDATE
       SET holder = excluded.holder, leased_until = excluded.leased_until, expires_at = excluded.expires_at
       WHERE k.status IS NULL AND k.leased_until < now() AND k.fingerprint = excluded.fingerprint
     RETURNING 1`,
    [hash, fingerprint, holder, LEASE_SECONDS, later(now, KEY_HOURS * 3_600_000)],
  );
  if (claimed.length > 0) return 'claimed';
  const [row] = await sql.query<{ fingerprint: string; status: number | null; answer: string }>(
    'SELECT fingerprint, status, answer FROM idempotency_keys WHERE hash = $1',
    [hash],
  );
  if (row && row.fingerprint !== fingerprint) return 'different';
  return row?.status ? { status: row.status, answer: row.answer } : 'running';
}

export async function renewKey(sql: Sql, { hash, holder }: Claim): Promise<void> {
  await sql.query(
    'UPDATE idempotency_keys SET leased_until = now() + make_interval(secs => $3) WHERE hash = $1 AND holder = $2',
    [hash, holder, LEASE_SECONDS],
  );
}

export async function releaseKey(sql: Sql, { hash, holder }: Claim): Promise<void> {
  await sql.query('DELETE FROM idempotency_keys WHERE hash = $1 AND holder = $2', [hash, holder]);
}

/** Leaves out the ids of erased people, whom the reply to an erasure itself names. */
export function storeReply(
  db: Database,
  { hash, holder }: Claim,
  { status, answer }: StoredReply,
  serverName: string,
): Promise<void> {
  const userIds = userIdsIn(answer, serverName);
  return db.transaction(async (sql) => {
    // An erasure holds this lock, so it either sees this reply or is seen here.
    if (userIds.length > 0) await sql.query('SELECT pg_advisory_xact_lock_shared($1)', [LOCKS.audiences]);
    const erased = await sql.query<{ id: string }>(
      'SELECT id FROM unnest($1::text[]) id WHERE is_erased(id)',
      [userIds],
    );
    const kept = erased.reduce((text, { id }) => text.replaceAll(asInJson(id), ERASED), answer);
    const update = 'UPDATE idempotency_keys SET status = $3, answer = $4 WHERE hash = $1 AND holder = $2';
    await sql.query(update, [hash, holder, status, kept]);
  });
}

/**
 * Removes a person from the stored replies: first their id, then every string that still matches the regular
 * expression `names`. The keys stay, so that a repeated request is still not carried out twice.
 */
export async function eraseFromReplies(sql: Sql, userId: string, names: string, now: Date): Promise<void> {
  await deleteExpired(sql, now);
  await sql.query(
    'UPDATE idempotency_keys SET answer = replace(answer, $1, $2) WHERE strpos(answer, $1) > 0',
    [asInJson(userId), ERASED],
  );
  const rows = await sql.query<{ hash: string; answer: string }>(
    'SELECT hash, answer FROM idempotency_keys WHERE answer ~* $1',
    [names],
  );
  for (const { hash, answer } of rows) {
    const naming = await sql.query<{ text: string }>(
      'SELECT text FROM unnest($1::text[]) text WHERE text ~* $2',
      [textsIn(answer).map(asInJson), names],
    );
    const texts = new Set(naming.map(({ text }) => text));
    const erased = JSON.stringify(JSON.parse(answer), (_key, value: unknown) =>
      typeof value === 'string' && texts.has(asInJson(value)) ? ERASED : value,
    );
    await sql.query('UPDATE idempotency_keys SET answer = $2 WHERE hash = $1', [hash, erased]);
  }
}

async function deleteExpired(sql: Sql, now: Date): Promise<void> {
  await sql.query('DELETE FROM idempotency_keys WHERE expires_at <= $1', [now]);
}

function userIdsIn(json: string, serverName: string): string[] {
  // A localpart may hold any character but these, another @ included, so the matches overlap.
  const starts = textsIn(json).flatMap((text) => [...text.matchAll(/(?=(@[^:\0]{0,255}:))/g)]);
  return [...new Set(starts.map(([, start]) => start + serverName))];
}

function textsIn(json: string): string[] {
  const texts: string[] = [];
  JSON.parse(json, (_key, value: unknown) => typeof value === 'string' && texts.push(value));
  return texts;
}

function asInJson(text: string): string {
  return JSON.stringify(text).slice(1, -1);
}
