import { randomUUID } from 'node:crypto';
import { queryPostgres } from './postgres.ts';
import type { Stack } from './stack.ts';
import { TestUser } from './test-user.ts';

/** Synapse registers no historical user id, so the account goes straight into its tables. */
export async function insertOldAccount(
  { synapse, synapseDatabaseUrl = '' }: Stack,
  localpart: string,
): Promise<TestUser> {
  const user = new TestUser(synapse.url, `@${localpart}:${synapse.serverName}`, randomUUID());
  await queryPostgres(
    synapseDatabaseUrl,
    `WITH account AS (INSERT INTO users (name, creation_ts) VALUES ($1, 1400000000)),
       profile AS (INSERT INTO profiles (user_id, full_user_id) VALUES ($2, $1))
     INSERT INTO access_tokens (id, user_id, token) SELECT min(id) - 1, $1, $3 FROM access_tokens`,
    [user.id, localpart, user.token],
  );
  return user;
}
