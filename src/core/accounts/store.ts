import { hash } from 'node:crypto';
import type { Sql } from '../../db/database.ts';
import type { Account, SourceAccount } from './source.ts';

const PLAIN_COLUMNS =
  'user_id, kind, deactivated, display_name, email, told_version, created_at, last_seen_at';
const SOURCE_COLUMNS = `${PLAIN_COLUMNS}, language, fingerprint`;
export const ACCOUNT_COLUMNS = `${PLAIN_COLUMNS}, coalesce(chosen_language, language) AS language`;

export function readAccounts(sql: Sql, userIds: string[]): Promise<Map<string, Account>> {
  return read(sql, ACCOUNT_COLUMNS, userIds);
}

/** With the language that the source gave, whatever the user has chosen since. */
export function readAsStored(sql: Sql, userIds: string[]): Promise<Map<string, Account>> {
  return read(sql, `${PLAIN_COLUMNS}, language`, userIds);
}

async function read(sql: Sql, columns: string, userIds: string[]): Promise<Map<string, Account>> {
  const rows = await sql.query<Account>(`SELECT ${columns} FROM accounts WHERE user_id = ANY ($1)`, [
    userIds,
  ]);
  return new Map(rows.map((account) => [account.user_id, account]));
}

/** Locks the account until the transaction ends, and answers false if it is deactivated or unknown. */
export async function lockIfActive(sql: Sql, userId: string): Promise<boolean> {
  const active = await sql.query(
    'SELECT FROM accounts WHERE user_id = $1 AND NOT deactivated FOR NO KEY UPDATE',
    [userId],
  );
  return active.length > 0;
}

/** Locks these accounts until the transaction ends, and returns those that exist. */
export async function lockAccounts(sql: Sql, userIds: string[]): Promise<Set<string>> {
  const rows = await sql.query<{ user_id: string }>(
    'SELECT user_id FROM accounts WHERE user_id = ANY ($1) FOR NO KEY UPDATE',
    [userIds],
  );
  return new Set(idsOf(rows));
}

export function idsOf(rows: { user_id: string }[]): string[] {
  return rows.map(({ user_id }) => user_id);
}

/** Mends an account that has been through JSON, which turns its times into text. */
export function withDates(account: SourceAccount): SourceAccount {
  const date = (time: Date | null): Date | null => time && new Date(time);
  return {
    ...account,
    created_at: date(account.created_at),
    last_seen_at: date(account.last_seen_at),
    agreements: account.agreements.map((each) => ({ ...each, happened_at: date(each.happened_at) })),
  };
}

/** Those that are new, or differ from what the source said last time. */
export async function changedAccounts(sql: Sql, accounts: SourceAccount[]): Promise<SourceAccount[]> {
  if (accounts.length === 0) return [];
  const rows = await sql.query<{ user_id: string; fingerprint: string }>(
    'SELECT user_id, fingerprint FROM accounts WHERE user_id = ANY ($1)',
    [accounts.map(({ user_id }) => user_id)],
  );
  const known = new Map(rows.map(({ user_id, fingerprint }) => [user_id, fingerprint]));
  return accounts.filter((account) => known.get(account.user_id) !== fingerprintOf(account));
}

export async function writeAccounts(sql: Sql, accounts: SourceAccount[]): Promise<void> {
  const rows = accounts.map((account) => ({
    ...account,
    agreements: undefined,
    fingerprint: fingerprintOf(account),
  }));
  await sql.query(
    // Synapse forgets when someone was last seen once they sign out; Herald does not.
    `INSERT INTO accounts AS a (${SOURCE_COLUMNS})
     SELECT ${SOURCE_COLUMNS} FROM json_populate_recordset(NULL::accounts, $1::text::json)
     ON CONFLICT (user_id) DO UPDATE SET
       kind = excluded.kind, deactivated = excluded.deactivated, display_name = excluded.display_name,
       email = excluded.email, told_version = excluded.told_version,
       language = coalesce(excluded.language, a.language),
       created_at = coalesce(excluded.created_at, a.created_at),
       last_seen_at = greatest(excluded.last_seen_at, a.last_seen_at), fingerprint = excluded.fingerprint`,
    [JSON.stringify(rows)],
  );
}

function fingerprintOf(account: SourceAccount): string {
  // As numbers, because formatting times was most of the cost of a sweep.
  const plain = {
    ...account,
    created_at: account.created_at?.getTime(),
    last_seen_at: account.last_seen_at?.getTime(),
    agreements: account.agreements.map(({ policy_id, version, happened_at }) => [
      policy_id,
      version,
      happened_at?.getTime(),
    ]),
  };
  return hash('sha256', JSON.stringify(plain), 'base64').slice(0, 16);
}
