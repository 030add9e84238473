import type { Sql } from '../../db/database.ts';
import { versionKey } from '../policies/index.ts';

// A clock elsewhere may run a little ahead of Herald's.
const SKEW_MS = 300_000;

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

export const ENTRY_COLUMNS =
  'id, user_id, policy_id, action, version, language, document_sha256, method, actor, happened_at, recorded_at, imported_by';

export interface NewEntry extends Pick<LedgerEntry, 'user_id' | 'policy_id' | 'action' | 'version'> {
  language?: string | undefined;
  document_sha256?: string | undefined;
  /** If it names a method, the origin's method and actor do not apply to it. */
  method?: string | undefined;
  actor?: string | undefined;
  /** The first and last millisecond that its time may mean. Left out if it is happening now, or nobody knows when. */
  first?: number | undefined;
  last?: number | undefined;
}

/** Where new entries come from. */
export interface Origin {
  /** `user`: agreeing just now. `source`: an account source. `request`: one entry, asked for. `file`: an import. */
  kind: 'user' | 'source' | 'request' | 'file';
  method?: string;
  /** Left out for the user's own act. */
  actor?: string | undefined;
  now: Date;
}

export type AddedEntry = Pick<LedgerEntry, 'user_id' | 'policy_id' | 'action' | 'method' | 'happened_at'>;

/** Both run in the transaction that adds the entries. */
export interface LedgerReactions {
  /** Returns those that may be added. */
  beforeAdding(sql: Sql, entries: NewEntry[], origin: Origin): Promise<NewEntry[]>;
  afterAdding(sql: Sql, entries: AddedEntry[], origin: Origin): Promise<void>;
}

// In the SQL below, `n` is the new entry, `g` an earlier one, and `w` a withdrawal.
const SAME_VERSION = '(g.user_id, g.policy_id, g.version) = (n.user_id, n.policy_id, n.version)';
const WITHDRAWALS = `ledger w WHERE w.action = 'withdraw' AND w.user_id = n.user_id AND w.policy_id = n.policy_id`;

// With no time and no newer version, an agreement may be the very one that a withdrawal ended.
const UNDATED_AND_WITHDRAWN = `
  SELECT FROM ${WITHDRAWALS} AND n.happened_at IS NULL
    AND NOT is_newer(w.policy_id, n.version, n.version_key, w.version, w.version_key)`;

const SAME_IN_ALL_IT_STATES = `
  SELECT FROM ledger g WHERE ${SAME_VERSION} AND g.action = n.action
    AND (n.first IS NULL OR g.happened_at BETWEEN ${asTime('n.first')} AND ${asTime('n.last')})
    AND (n.method IS NULL OR g.method = n.method)
    AND (n.document_sha256 IS NULL OR g.document_sha256 = n.document_sha256)
  UNION ALL ${UNDATED_AND_WITHDRAWN}`;

/** A new entry is a repeat, and is left out, if its origin's query finds a row. */
const REPEATS: Record<Origin['kind'], string> = {
  // OFFSET 0 keeps the check per row, so that a plan made for a small ledger suits a large one.
  user: `SELECT FROM agreements g
         WHERE ${SAME_VERSION} AND g.document_sha256 IS NOT DISTINCT FROM n.document_sha256 OFFSET 0`,
  // A source gives the same rows for ever. A version counts again only with a time after its withdrawal.
  source: `SELECT FROM ledger g WHERE ${SAME_VERSION} AND g.action = 'accept' AND n.action = 'accept' AND (
             n.happened_at IS NULL OR g.happened_at >= n.happened_at OR NOT EXISTS (
               SELECT FROM ${WITHDRAWALS} AND w.happened_at >= g.happened_at AND w.happened_at < n.happened_at))
           UNION ALL ${UNDATED_AND_WITHDRAWN}`,
  request: SAME_IN_ALL_IT_STATES,
  file: SAME_IN_ALL_IT_STATES,
};

/** The only way to add to the ledger, so that no caller can forget what must follow. */
export class Ledger {
  constructor(private readonly reactions: LedgerReactions) {}

  /**
   * Adds, in order, the entries that are not repeats, and returns them. Each group is checked against those before it.
   * Call it in a transaction that holds `lockAudiences`, or for the origin `user`, the locks of the accounts.
   */
  async add(sql: Sql, origin: Origin, ...groups: NewEntry[][]): Promise<AddedEntry[]> {
    let added: AddedEntry[] = [];
    for (const group of groups) {
      const entries = await this.reactions.beforeAdding(sql, group, origin);
      if (entries.length > 0) added = added.concat(await insert(sql, entries, origin));
    }
    if (added.length > 0) await this.reactions.afterAdding(sql, added, origin);
    return added;
  }
}

function insert(sql: Sql, entries: NewEntry[], { kind, method, actor, now }: Origin): Promise<AddedEntry[]> {
  const rows = entries.map((entry, place) => ({
    ...entry,
    place,
    version_key: versionKey(entry.version),
    at_ms: timeOf(entry, now),
  }));
  return sql.query(
    // A withdrawal is dated ahead if the agreement that it ended was. An agreement given now must still come after it.
    `INSERT INTO ledger (user_id, policy_id, action, version, version_key, language, document_sha256,
                         method, actor, happened_at, recorded_at, imported_by)
     SELECT user_id, policy_id, action, version, version_key, language, document_sha256,
       coalesce(method, $2), coalesce(actor, CASE WHEN method IS NULL THEN $3 END),
       coalesce(happened_at, greatest($4, (SELECT max(w.happened_at) FROM ${WITHDRAWALS}))), $4, $5
     FROM (
       SELECT DISTINCT ON (user_id, policy_id, action, version, at_ms, method, document_sha256) *,
         ${asTime('at_ms')} AS happened_at
       FROM json_to_recordset($1::text::json) AS (place integer, user_id text, policy_id text, action text,
         version text, version_key text, language text, document_sha256 text, method text, actor text,
         at_ms bigint, first bigint, last bigint)
       ORDER BY user_id, policy_id, action, version, at_ms, method, document_sha256, place DESC
     ) n
     WHERE NOT (EXISTS (SELECT FROM erasures) AND is_erased(user_id)) AND NOT EXISTS (${REPEATS[kind]})
     ORDER BY place
     RETURNING user_id, policy_id, action, method, happened_at`,
    [JSON.stringify(rows), method ?? null, actor ?? null, now, kind === 'file' ? actor : null],
    { prepare: kind === 'user' },
  );
}

/** In SQL: the time at this many milliseconds since 1970. Unlike JavaScript's text, it is valid for any year. */
function asTime(milliseconds: string): string {
  return `(timestamptz 'epoch' + ${milliseconds} * interval '1 ms')`;
}

/** A withdrawal takes the end of its span, so that one dated by the day ends that day's agreements too. */
export function timeOf({ action, first, last }: NewEntry, now: Date): number | undefined {
  if (first === undefined || last === undefined || action === 'accept') return first;
  return Math.max(first, Math.min(last, now.getTime()));
}

export function isInFuture(time: Date, now: Date): boolean {
  return time.getTime() > now.getTime() + SKEW_MS;
}

export function entriesOf(sql: Sql, userId: string): Promise<LedgerEntry[]> {
  return sql.query(`SELECT ${ENTRY_COLUMNS} FROM ledger WHERE user_id = $1 ORDER BY id`, [userId]);
}
