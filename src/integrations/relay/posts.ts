// The `relays` table: what Herald has posted to Synapse for each user, and what it could not.
import { idsOf } from '../../core/accounts/index.ts';
import { SOURCE_METHODS, type NewEntry, type Origin } from '../../core/ledger/index.ts';
import { CONFIG_POLICY_ID } from '../../core/policies/index.ts';
import type { Sql } from '../../db/database.ts';

/** Stored as the time of a post until Synapse's own time for it is known. */
export const UNCONFIRMED = 'infinity';

export interface Posts {
  /** The time of each version that was posted. */
  posted: Record<string, string>;
  /** The version that was not posted, because Synapse holds a newer one. */
  outranked_version: string | null;
}

export async function readPosts(sql: Sql, userIds: string[]): Promise<Map<string, Posts>> {
  const rows = await sql.query<Posts & { user_id: string }>('SELECT * FROM relays WHERE user_id = ANY ($1)', [
    userIds,
  ]);
  return new Map(rows.map((row) => [row.user_id, row]));
}

/** Adds to `posted`, and replaces `outranked_version`. */
export async function notePosts(
  sql: Sql,
  userId: string,
  { posted = {}, outranked_version }: Partial<Posts>,
): Promise<void> {
  await sql.query(
    `INSERT INTO relays AS r (user_id, posted, outranked_version)
     SELECT $1::text, $2::text::jsonb, $3::text WHERE NOT is_erased($1)
     ON CONFLICT (user_id) DO UPDATE SET posted = r.posted || excluded.posted, outranked_version = $3`,
    [userId, JSON.stringify(posted), outranked_version ?? null],
  );
}

/** Clears every `outranked_version`, and returns the users who had one. */
export async function takeOutranked(sql: Sql): Promise<string[]> {
  return idsOf(
    await sql.query(
      'UPDATE relays SET outranked_version = NULL WHERE outranked_version IS NOT NULL RETURNING user_id',
    ),
  );
}

/** What Herald posted comes back from the account source, where it looks like the user's own agreement. */
export async function withoutEchoes(sql: Sql, entries: NewEntry[], origin: Origin): Promise<NewEntry[]> {
  const mayEcho = ({ policy_id, action, actor, method = origin.method }: NewEntry): boolean =>
    policy_id === CONFIG_POLICY_ID && action === 'accept' && !actor && SOURCE_METHODS.includes(method ?? '');
  if (!entries.some(mayEcho)) return entries;
  const posts = await readPosts(sql, idsOf(entries));
  return entries.filter((entry) => {
    const posted = posts.get(entry.user_id)?.posted ?? {};
    const at = Object.hasOwn(posted, entry.version) ? posted[entry.version] : undefined;
    if (at === undefined || !mayEcho(entry)) return true;
    // Only a time after the post shows that the user agreed in Synapse themselves.
    return at !== UNCONFIRMED && entry.first !== undefined && entry.first > Date.parse(at);
  });
}
