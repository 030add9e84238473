import { opaqueArray, type QueryOptions, type Sql } from '../db/database.ts';
import { versionKey } from '../policies/version.ts';

export interface LedgerEntry {
  id: number;
  user_id: string;
  policy_id: string;
  action: 'accept' | 'withdraw';
  version: string;
  language: string | null;
  document_sha256: string | null;
  method: string;
  actor: string | null;
  happened_at: Date;
  recorded_at: Date;
  /** Who imported the file that the entry came from. */
  imported_by: string | null;
}

export interface Agreement {
  user_id: string;
  policy_id: string;
  version: string;
  language?: string | null;
  document_sha256?: string | null;
  /** How it was given or found: `consent_page`, or the name of an account source. */
  method: string;
  actor?: string | null;
  /** Left out when it is happening now, or when the source does not say. */
  happened_at?: Date | null;
}

export interface Outstanding {
  user_id: string;
  policy_id: string;
  version: string;
  name: string;
  published_at: Date;
  deadline: Date | null;
}

export const ENTRY_COLUMNS =
  'id, user_id, policy_id, action, version, language, document_sha256, method, actor, happened_at, recorded_at, imported_by';

/** Records agreements given just now. One that already stands for the same document is not repeated. */
export async function recordAgreements(sql: Sql, agreements: Agreement[], now: Date): Promise<void> {
  // OFFSET 0 keeps the check per row, so that a plan made for a small ledger suits a large one.
  await append(
    sql,
    agreements,
    now,
    `SELECT FROM agreements g
     WHERE (g.user_id, g.policy_id, g.version) = (n.user_id, n.policy_id, n.version)
       AND g.document_sha256 IS NOT DISTINCT FROM n.document_sha256
     OFFSET 0`,
    { prepare: true },
  );
  const byThemselves = agreements.filter(({ actor }) => !actor).map(({ user_id }) => user_id);
  await sql.query('UPDATE asks SET answered = true WHERE user_id = ANY ($1) AND open', [byThemselves]);
}

/** In SQL: the agreement `n` has no time, so it may be the very one that a withdrawal ended. */
export const UNDATED_AND_WITHDRAWN = `
  SELECT FROM ledger w
  WHERE n.happened_at IS NULL AND w.action = 'withdraw' AND w.user_id = n.user_id
    AND w.policy_id = n.policy_id AND coalesce(
      (SELECT position FROM policy_versions v WHERE (v.policy_id, v.version) = (w.policy_id, w.version))
        >= (SELECT position FROM policy_versions v WHERE (v.policy_id, v.version) = (n.policy_id, n.version)),
      w.version_key >= n.version_key)`;

/**
 * Records agreements found elsewhere, and answers how many were new. A source repeats its rows for ever, so
 * a version seen before counts again only if it was withdrawn and the source has a later time for it.
 */
export function importAgreements(sql: Sql, agreements: Agreement[], now: Date): Promise<number> {
  const same = '(g.user_id, g.policy_id, g.version) = (n.user_id, n.policy_id, n.version)';
  return append(
    sql,
    agreements,
    now,
    `SELECT FROM ledger g
     WHERE ${same} AND g.action = 'accept' AND (
       n.happened_at IS NULL OR g.happened_at >= n.happened_at OR NOT EXISTS (
         SELECT FROM ledger w
         WHERE w.action = 'withdraw' AND w.user_id = n.user_id AND w.policy_id = n.policy_id
           AND w.happened_at >= g.happened_at AND w.happened_at < n.happened_at))
     UNION ALL ${UNDATED_AND_WITHDRAWN}`,
  );
}

// A withdrawal is dated ahead if the agreement that it ended was. One given now must still come after it.
const NOW_OR_AFTER_WITHDRAWAL = `greatest($10, (
  SELECT max(w.happened_at) FROM ledger w
  WHERE w.action = 'withdraw' AND w.user_id = n.user_id AND w.policy_id = n.policy_id))`;

const COLUMN_ARRAYS = [...Array<string>(8).fill('text'), 'timestamptz']
  .map((type, index) => opaqueArray(index + 1, type))
  .join(', ');

async function append(
  sql: Sql,
  agreements: Agreement[],
  now: Date,
  repeats: string,
  options?: QueryOptions,
): Promise<number> {
  if (agreements.length === 0) return 0;
  const column = <Value>(pick: (agreement: Agreement) => Value): (Value | null)[] =>
    agreements.map((agreement) => pick(agreement) ?? null);
  const added = await sql.query(
    `INSERT INTO ledger (user_id, policy_id, action, version, version_key, language, document_sha256,
                         method, actor, happened_at, recorded_at)
     SELECT DISTINCT user_id, policy_id, 'accept', version, version_key, language, document_sha256,
            method, actor, coalesce(happened_at, ${NOW_OR_AFTER_WITHDRAWAL}), $10::timestamptz
     FROM unnest(${COLUMN_ARRAYS})
       AS n (user_id, policy_id, version, version_key, language, document_sha256, method, actor, happened_at)
     WHERE NOT EXISTS (${repeats})
     RETURNING 1`,
    [
      column((a) => a.user_id),
      column((a) => a.policy_id),
      column((a) => a.version),
      column((a) => versionKey(a.version)),
      column((a) => a.language),
      column((a) => a.document_sha256),
      column((a) => a.method),
      column((a) => a.actor),
      column((a) => a.happened_at?.toISOString()),
      now,
    ],
    options,
  );
  return added.length;
}

export function entriesOf(sql: Sql, userId: string): Promise<LedgerEntry[]> {
  return sql.query(`SELECT ${ENTRY_COLUMNS} FROM ledger WHERE user_id = $1 ORDER BY id`, [userId]);
}

/** The required versions that these accounts have not accepted, in publication order. */
export function outstandingFor(sql: Sql, userIds: string[]): Promise<Outstanding[]> {
  return sql.query(
    `SELECT user_id, policy_id, version, name, published_at, deadline FROM outstanding
     WHERE user_id = ANY ($1) ORDER BY position`,
    [userIds],
  );
}
