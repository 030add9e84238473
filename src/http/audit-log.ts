import { z } from 'zod';
import { queryOne, type Sql } from '../db/database.ts';
import type { Log } from '../runtime/log.ts';
import { pageOf, type Page } from '../db/paging.ts';
import { ROLES, type Caller } from './tokens.ts';

export const auditEntry = z.object({
  id: z.int(),
  at: z.date(),
  actor: z.string().describe('The name of the token, or of who was signed in'),
  role: z.enum(ROLES),
  via: z.string().describe('Where the actor came in: `api` for the admin API'),
  action: z.string().describe('The method and route, such as `POST /accounts/{user}/erase`'),
  subject: z.string().nullable().describe('The user concerned. Null if none, unknown or erased'),
  details: z.record(z.string(), z.union([z.string(), z.number(), z.boolean()])),
  status: z.int().nullable().describe('The HTTP status. Null while under way, or if Herald was killed'),
});

export type AuditEntry = z.infer<typeof auditEntry>;

export interface Action {
  caller: Caller;
  via: string;
  action: string;
  /** A full user id. */
  subject?: string;
  /** May be a whole request or reply: only the fields in `KEPT` are stored. */
  details?: object;
}

interface AuditQuery {
  /** The id to list from before. */
  from?: number;
  limit: number;
  actor?: string;
  subject?: string;
}

// A detail must have one of these names and a plain value, so that no message, link or user id is ever stored.
const KEPT = new Set([
  ...['id', 'policy', 'policy_id', 'version', 'outcome', 'minor', 'at', 'deadline', 'until', 'pin'],
  ...['all', 'behind', 'recipients', 'format', 'since', 'recorded_since', 'include_erased'],
  ...['added', 'changed', 'agreements', 'withdrawals', 'errcode'],
]);
const PLAIN = /^[\p{L}\p{N}_.~:+ -]{1,255}$/u;

/** Call before acting, and act only if it succeeds. Returns the id for `noteResult`. */
export async function beginAction(sql: Sql, action: Action, now: Date): Promise<number> {
  const { caller, via, subject, details } = action;
  const { id } = await queryOne<{ id: number }>(
    sql,
    `INSERT INTO audit (at, actor, role, via, action, subject, details)
     VALUES ($1, $2, $3, $4, $5, CASE WHEN NOT is_erased($6) THEN $6 END, $7::text::jsonb) RETURNING id`,
    [now, caller.name, caller.role, via, action.action, subject ?? null, detailsToStore(details)],
  );
  return id;
}

/** Forgets a subject who has no account and no ledger entry, since there would be no way to erase them. */
async function finishAction(sql: Sql, id: number, status: number, details?: object): Promise<void> {
  await sql.query(
    `UPDATE audit SET status = $2, details = $3::text::jsonb || details,
       subject = CASE WHEN EXISTS (SELECT FROM accounts WHERE user_id = subject)
                        OR EXISTS (SELECT FROM ledger WHERE user_id = subject) THEN subject END
     WHERE id = $1`,
    [id, status, detailsToStore(details)],
  );
}

/** Only logs a failure to store the result: the action is done, so its caller must hear so. */
export function noteResult(
  { db, log }: { db: Sql; log: Log },
  id: number,
  status: number,
  details?: object,
): Promise<void> {
  return finishAction(db, id, status, details).catch((err: unknown) =>
    log.error({ err, entry: id }, 'An audit entry is left without its result'),
  );
}

/** For what is over already, such as a refusal, or is done in the same transaction. */
export async function recordAction(sql: Sql, action: Action, status: number, now: Date): Promise<void> {
  await finishAction(sql, await beginAction(sql, action, now), status);
}

/** Newest first. */
export async function listAudit(sql: Sql, query: AuditQuery): Promise<Page<AuditEntry, number>> {
  const rows = await sql.query<AuditEntry>(
    `SELECT id, at, actor, role, via, action, subject, details, status FROM audit
     WHERE ($1::bigint IS NULL OR id < $1) AND ($2::text IS NULL OR actor = $2)
       AND ($3::text IS NULL OR subject = $3)
     ORDER BY id DESC LIMIT $4`,
    [query.from ?? null, query.actor ?? null, query.subject ?? null, query.limit + 1],
  );
  return pageOf(rows, query.limit, ({ id }) => id);
}

/** The database allows this only once the user is marked as erased. */
export async function eraseFromAudit(sql: Sql, userId: string): Promise<void> {
  await sql.query('UPDATE audit SET subject = NULL WHERE subject = $1', [userId]);
}

function detailsToStore(details: object = {}): string {
  const isPlain = (value: unknown): boolean =>
    typeof value === 'string'
      ? PLAIN.test(value)
      : typeof value === 'number' || typeof value === 'boolean' || value instanceof Date;
  const kept = Object.entries(details).filter(([name, value]) => KEPT.has(name) && isPlain(value));
  return JSON.stringify(Object.fromEntries(kept));
}
