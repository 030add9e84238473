import type { Sql } from '../../db/database.ts';
import type { Log } from '../../runtime/log.ts';
import { asLocalUserId, isRemote, MAX_USER_ID_BYTES, whyNotLocal } from '../../matrix/user-id.ts';

const MAX_REPORTED = 100;

export const UNSERVED_FIX =
  'Correct the id in the account source, or reach the person another way: no room can have such a member.';

/** Why each of these names, which a source lists as local accounts, cannot be sent anything. */
export function unservedAmong(names: string[], serverName: string): string[] {
  return names
    .filter((name) => !asLocalUserId(name, serverName) && !isRemote(name, serverName))
    .map((name) => whyNotLocal(name, serverName));
}

/** The same for the first few in a whole table, which has a column `user_id`. */
export async function unservedIn(sql: Sql, table: string, serverName: string): Promise<string[]> {
  const rows = await sql.query<{ name: string }>(
    `SELECT name FROM (
       SELECT user_id::text AS name,
         CASE WHEN user_id::text LIKE '@%' THEN user_id::text ELSE '@' || user_id || $1::text END AS id
       FROM ${table}
     ) named
     WHERE name = '' OR strpos(id, ':') = 0 OR (right(id, length($1)) = $1
       AND (octet_length(id) > ${MAX_USER_ID_BYTES} OR substr(id, strpos(id, ':')) <> $1))
     LIMIT ${MAX_REPORTED}`,
    [`:${serverName}`],
  );
  const names = new Set(rows.map(({ name }) => name));
  return unservedAmong([...names], serverName);
}

const logged = new WeakMap<Log, Set<string>>();

/** Every sweep meets the same accounts again, so each is logged once. */
export function logUnserved(log: Log, problems: string[] = []): void {
  const seen = logged.get(log) ?? new Set();
  logged.set(log, seen);
  for (const problem of problems) {
    if (seen.has(problem) || seen.size >= MAX_REPORTED) continue;
    seen.add(problem);
    log.warn(`An account is left out: ${problem} ${UNSERVED_FIX}`);
  }
}
