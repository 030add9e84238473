import type { Sql } from '../../db/database.ts';
import { versionKey } from '../policies/index.ts';
import { UNDATED_AND_WITHDRAWN, type LedgerEntry } from './ledger.ts';

// A clock elsewhere may run a little ahead of Herald's.
const SKEW_MS = 300_000;

/** An entry that an admin gives, by hand or in a file, or a user's own withdrawal. */
export interface NewEntry extends Pick<LedgerEntry, 'user_id' | 'policy_id' | 'action' | 'version'> {
  language?: string | undefined;
  document_sha256?: string | undefined;
  method?: string | undefined;
  actor?: string | undefined;
  /** The first and last millisecond that its time may mean. Left out when nobody knows. */
  first?: number | undefined;
  last?: number | undefined;
}

export interface Origin {
  method: string;
  /** Null for the user's own act. */
  actor: string | null;
  imported?: boolean;
  now: Date;
}

export function isInFuture(time: Date, now: Date): boolean {
  return time.getTime() > now.getTime() + SKEW_MS;
}

/** A withdrawal takes the end of its span, so that one dated by the day ends that day's agreements too. */
export function timeOf({ action, first, last }: NewEntry, now: Date): number | undefined {
  if (first === undefined || last === undefined || action === 'accept') return first;
  return Math.max(first, Math.min(last, now.getTime()));
}

/** In SQL: the time at this many milliseconds since 1970. Unlike JavaScript's text, it is valid for any year. */
function asTime(milliseconds: string): string {
  return `(timestamptz 'epoch' + ${milliseconds} * interval '1 ms')`;
}

/** Appends, in order, the entries that the ledger lacks, and returns them. Call it under `lockAudiences`. */
export async function addEntries(
  sql: Sql,
  entries: NewEntry[],
  origin: Origin,
): Promise<Pick<LedgerEntry, 'user_id' | 'action'>[]> {
  if (entries.length === 0) return [];
  const rows = entries.map((entry, place) => ({
    ...entry,
    place,
    version_key: versionKey(entry.version),
    at_ms: timeOf(entry, origin.now),
  }));
  return sql.query(
    `INSERT INTO ledger (user_id, policy_id, action, version, version_key, language, document_sha256,
                         method, actor, happened_at, recorded_at, imported_by)
     SELECT user_id, policy_id, action, version, version_key, language, document_sha256, coalesce(method, $2),
       coalesce(actor, CASE WHEN method IS NULL THEN $3 END), coalesce(happened_at, $4), $4, $5
     FROM (
       SELECT DISTINCT ON (user_id, policy_id, action, version, at_ms, method, document_sha256) *,
         ${asTime('at_ms')} AS happened_at
       FROM json_to_recordset($1::text::json) AS (place integer, user_id text, policy_id text, action text,
         version text, version_key text, language text, document_sha256 text, method text, actor text,
         at_ms bigint, first bigint, last bigint)
       ORDER BY user_id, policy_id, action, version, at_ms, method, document_sha256, place DESC
     ) n
     WHERE NOT (EXISTS (SELECT FROM erasures) AND is_erased(user_id)) AND NOT EXISTS (
       SELECT FROM ledger g
       WHERE (g.user_id, g.policy_id, g.action, g.version) = (n.user_id, n.policy_id, n.action, n.version)
         AND (n.first IS NULL OR g.happened_at BETWEEN ${asTime('n.first')} AND ${asTime('n.last')})
         AND (n.method IS NULL OR g.method = n.method)
         AND (n.document_sha256 IS NULL OR g.document_sha256 = n.document_sha256)
       UNION ALL ${UNDATED_AND_WITHDRAWN})
     ORDER BY place
     RETURNING user_id, action`,
    [JSON.stringify(rows), origin.method, origin.actor, origin.now, origin.imported ? origin.actor : null],
  );
}
