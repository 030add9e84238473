import { opaqueArray, type QueryOptions, type Sql } from '../../db/database.ts';
import { versionKey } from '../policies/index.ts';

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

/** In SQL: the agreement `n` has no time and no newer version, so it may be the very one that a withdrawal ended. */
export const UNDATED_AND_WITHDRAWN = `
  SELECT FROM ledger w
  WHERE n.happened_at IS NULL AND w.action = 'withdraw' AND w.user_id = n.user_id AND w.policy_id = n.policy_id
    AND NOT is_newer(w.policy_id, n.version, n.version_key, w.version, w.version_key)`;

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

/**
 * Ends the agreements that the first release of Herald took from links that showed no text. The ledger never changes,
 * so each gets a withdrawal in Herald's name, dated like the agreement so that it ends no later one.
 */
export async function endAgreementsToNoText(
  sql: Sql,
  signUps: Pick<Agreement, 'user_id' | 'happened_at'>[],
  method: string,
  now: Date,
): Promise<void> {
  if (signUps.length === 0) return;
  await sql.query(
    `INSERT INTO ledger (user_id, policy_id, action, version, version_key, method, actor, happened_at, recorded_at)
     SELECT user_id, policy_id, 'withdraw', version, version_key, 'link_to_no_text', 'herald', happened_at, $4
     FROM ledger g
     WHERE (user_id, happened_at) IN (SELECT * FROM unnest($1::text[], $2::timestamptz[]))
       AND user_id = ANY ($1) AND method = $3 AND imported_by IS NULL
       AND EXISTS (SELECT FROM agreements s WHERE s.id = g.id)`,
    [
      signUps.map(({ user_id }) => user_id),
      signUps.map(({ happened_at }) => happened_at?.toISOString() ?? null),
      method,
      now,
    ],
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
