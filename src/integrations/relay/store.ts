import { lockAudiences } from '../../core/accounts/index.ts';
import type { Database, Sql } from '../../db/database.ts';
import { rowsPerPiece } from '../../db/pieces.ts';
import { readSetting, writeSetting } from '../../db/settings.ts';
import { CONFIG_POLICY_ID } from '../../core/policies/index.ts';
import { whoMeets, type Target } from './target.ts';

const SETTING = 'relay';
const SLICE = 2000;

/** Stands for the time of a post until Synapse's own time for it is known. */
export const UNCONFIRMED = 'infinity';

export interface Relay {
  user_id: string;
  revision: number;
  tries: number;
  posted: Record<string, string>;
}

export interface RelayState {
  /** The target that accounts are being, or have been, gone through for. */
  target: string;
  /** How far that has got: null when done. */
  cursor: string | null;
  /** Why Synapse cannot take any agreement just now. */
  problem: string | null;
  failures: number;
  look_at: string | null;
}

export async function readRelayState(sql: Sql): Promise<RelayState> {
  const stored = await readSetting<RelayState>(sql, SETTING);
  return stored ?? { target: '', cursor: null, problem: null, failures: 0, look_at: null };
}

export function writeRelayState(sql: Sql, state: RelayState): Promise<void> {
  return writeSetting(sql, SETTING, state);
}

/** Newest first: someone who has just agreed is waiting, and a backlog is not. */
export function dueRelays(sql: Sql, now: Date, limit: number): Promise<Relay[]> {
  return sql.query(
    'SELECT user_id, revision, tries, posted FROM relays WHERE due_at <= $1 ORDER BY due_at DESC LIMIT $2',
    [now, limit],
  );
}

export async function notePosted(sql: Sql, userId: string, version: string, at: string): Promise<void> {
  await sql.query(
    'UPDATE relays SET posted = posted || jsonb_build_object($2::text, $3::text) WHERE user_id = $1',
    [userId, version, at],
  );
}

/** With no `dueAt`, closes the relay. Does nothing if the user has agreed again meanwhile. */
export async function finishTry(
  sql: Sql,
  relay: Relay,
  dueAt: Date | null,
  problem: string | null,
): Promise<void> {
  await sql.query(
    'UPDATE relays SET due_at = $3, problem = $4, tries = $5 WHERE user_id = $1 AND revision = $2',
    [relay.user_id, relay.revision, dueAt, problem, dueAt ? relay.tries + 1 : 0],
  );
}

/** Queues the next slice of accounts that meet the target and did not agree to it in Synapse. Answers the cursor. */
export async function queueSlice(
  db: Database,
  target: Target,
  cursor: string,
  now: Date,
): Promise<string | null> {
  const size = rowsPerPiece(db, SLICE);
  const slice = await db.query<{ user_id: string }>(
    'SELECT user_id FROM accounts WHERE user_id > $1 ORDER BY user_id LIMIT $2',
    [cursor, size],
  );
  const userIds = slice.map(({ user_id }) => user_id);
  const meeting = await whoMeets(db, target, userIds);
  await db.transaction(async (sql) => {
    // An import writes many of these rows too, in its own order.
    await lockAudiences(sql);
    // What stood in the way of the last target may not stand in the way of this one.
    await sql.query('UPDATE relays SET due_at = $2 WHERE user_id = ANY ($1) AND problem IS NOT NULL', [
      userIds,
      now,
    ]);
    await sql.query(
      `INSERT INTO relays AS r (user_id, due_at, waiting_since)
       SELECT who, $2, $2 FROM unnest($1::text[]) who
       WHERE NOT EXISTS (SELECT FROM ledger WHERE user_id = who AND policy_id = $3 AND version = $4
                           AND method IN ('synapse_database', 'synapse_admin_api'))
       ON CONFLICT (user_id) DO UPDATE SET due_at = $2, waiting_since = $2, tries = 0, revision = r.revision + 1`,
      [meeting, now, CONFIG_POLICY_ID, target.version],
    );
  });
  return userIds.length < size ? null : (userIds.at(-1) ?? null);
}

export async function relayAgain(sql: Sql, userIds: string[], now: Date): Promise<void> {
  await sql.query(
    'UPDATE relays SET due_at = $2, waiting_since = $2, revision = revision + 1 WHERE user_id = ANY ($1)',
    [userIds, now],
  );
}

/** Synapse keeps no time for its own consent notices, so Herald notes when it last saw a new one. */
export function noteSynapseNotice(sql: Sql, now: Date): Promise<void> {
  return writeSetting(sql, 'synapse.told_at', now);
}
