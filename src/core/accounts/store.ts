import { hash } from 'node:crypto';
import { LOCKS, opaqueArray, queryOne, type Database, type Sql } from '../../db/database.ts';
import { bareAccount, BARRIERS, type Account, type Skimmed, type SourceAccount } from './source.ts';

const STATE_COLUMNS = `user_id, deactivated, ${BARRIERS.join(', ')}, email, told_version`;
const PLAIN_COLUMNS = `${STATE_COLUMNS}, kind, display_name, created_at, last_seen_at`;
const SOURCE_COLUMNS = `${PLAIN_COLUMNS}, language, fingerprint, digest`;
export const ACCOUNT_COLUMNS = `${PLAIN_COLUMNS}, coalesce(chosen_language, language) AS language`;

/** What tells whether an account has changed: Herald's hash of all that the source said, and the source's digest. */
interface Marks {
  user_id: string;
  fingerprint: string;
  digest: string | null;
}

/** What a write changed, as lists of user ids. */
export interface AccountChanges {
  /** Those that Herald knew already. */
  known: SourceAccount[];
  deactivated: string[];
  reactivated: string[];
  /** They were suspended, locked or ignoring the notices user, and at least one of those has ended. */
  barrierLifted: string[];
  /** Those of them who were ignoring it, and have stopped. */
  stoppedIgnoring: string[];
  /** Known accounts that have gained an email address, or a different one. */
  readdressed: string[];
  /** Synapse has sent them a consent notice of its own, and Herald was there before it did. */
  toldBySynapse: string[];
}

/**
 * Held while accounts change, and while a notice opens to accounts that appear later. Each then sees all of the
 * other's work, so no account falls between the two, and no agreement is imported twice.
 */
export async function lockAudiences(sql: Sql): Promise<void> {
  await sql.query('SELECT pg_advisory_xact_lock($1)', [LOCKS.audiences]);
}

export function withAudiencesLocked<Result>(
  db: Database,
  work: (sql: Sql) => Promise<Result>,
): Promise<Result> {
  return db.transaction(async (sql) => {
    await lockAudiences(sql);
    return work(sql);
  });
}

export function readAccounts(sql: Sql, userIds: string[]): Promise<Map<string, Account>> {
  return read(sql, ACCOUNT_COLUMNS, userIds);
}

/** With the language that the source gave, whatever the user has chosen since. */
export function readAsStored(sql: Sql, userIds: string[]): Promise<Map<string, Account>> {
  return read(sql, `${PLAIN_COLUMNS}, language`, userIds);
}

async function read<Row = Account>(
  sql: Sql,
  columns: string,
  ids: string[],
  lock = '',
): Promise<Map<string, Row>> {
  const query = `SELECT ${columns} FROM accounts WHERE user_id = ANY ($1) ${lock}`;
  const rows = await sql.query<Row & { user_id: string }>(query, [ids]);
  return new Map(rows.map((row) => [row.user_id, row]));
}

/** Locks these accounts until the transaction ends, and returns those that exist. */
export function lockAccounts(sql: Sql, userIds: string[]): Promise<Map<string, { deactivated: boolean }>> {
  return read(sql, 'user_id, deactivated', userIds, 'FOR NO KEY UPDATE');
}

/** Locks the account until the transaction ends, and returns false if it is deactivated or unknown. */
export async function lockIfActive(sql: Sql, userId: string): Promise<boolean> {
  return (await lockAccounts(sql, [userId])).get(userId)?.deactivated === false;
}

/** Locks the accounts of people who are agreeing, and notes the language that each read. Returns those it locked. */
export async function lockAndLearnLanguages(
  sql: Sql,
  people: { userId: string; language?: string | undefined }[],
  ifLocked: 'wait' | 'skip',
): Promise<Set<string>> {
  const rows = await sql.query<{ user_id: string }>(
    `WITH locked AS MATERIALIZED (
       SELECT a.user_id, n.language
       FROM unnest(${opaqueArray(1, 'text')}, ${opaqueArray(2, 'text')}) AS n (user_id, language), LATERAL (
         SELECT user_id FROM accounts WHERE user_id = n.user_id
         FOR NO KEY UPDATE ${ifLocked === 'skip' ? 'SKIP LOCKED' : ''}) a
     ), chosen AS (
       UPDATE accounts a SET chosen_language = l.language FROM locked l
       WHERE a.user_id = l.user_id AND l.language IS NOT NULL AND a.chosen_language IS DISTINCT FROM l.language
         AND NOT a.language_picked
     )
     SELECT user_id FROM locked`,
    [people.map(({ userId }) => userId), people.map(({ language }) => language ?? null)],
    { prepare: true },
  );
  return new Set(idsOf(rows));
}

/** Stores the language that a user picked on their account page. Undefined goes back to automatic. */
export async function storePickedLanguage(
  sql: Sql,
  userId: string,
  language: string | undefined,
): Promise<void> {
  // Saving "automatic" when it already is must not forget the language learnt from their last agreement.
  await sql.query(
    `UPDATE accounts SET chosen_language = $2::text, language_picked = $2::text IS NOT NULL
     WHERE user_id = $1 AND (language_picked OR $2::text IS NOT NULL)`,
    [userId, language ?? null],
  );
}

export function idsOf(rows: { user_id: string }[]): string[] {
  return rows.map(({ user_id }) => user_id);
}

/** Repairs an account that has been through JSON, which turns its times into text. */
export function withDates(account: SourceAccount): SourceAccount {
  const date = (time: Date | null): Date | null => time && new Date(time);
  return {
    // An earlier release may have stored it, with fewer fields.
    ...bareAccount(account.user_id),
    ...account,
    created_at: date(account.created_at),
    last_seen_at: date(account.last_seen_at),
    agreements: account.agreements.map((each) => ({ ...each, happened_at: date(each.happened_at) })),
  };
}

/** Those that are new, or differ from what the source said last time. The others' digests are brought up to date. */
export async function changedAccounts(sql: Sql, accounts: SourceAccount[]): Promise<SourceAccount[]> {
  const known = await read<Marks>(sql, 'user_id, fingerprint, digest::text', idsOf(accounts));
  const changed: SourceAccount[] = [];
  const newDigests: Marks[] = [];
  for (const account of accounts) {
    const stored = known.get(account.user_id);
    if (stored?.fingerprint !== fingerprintOf(account)) changed.push(account);
    else if (account.digest && account.digest !== stored.digest)
      newDigests.push({ ...stored, digest: account.digest });
  }
  if (newDigests.length > 0) await storeDigests(sql, newDigests);
  return changed;
}

/** Passes over an account that is being changed, or has been since it was read. The next sweep comes back to it. */
async function storeDigests(sql: Sql, marks: Marks[]): Promise<void> {
  await sql.query(
    `UPDATE accounts a SET digest = m.digest FROM json_populate_recordset(NULL::accounts, $1::text::json) m
     WHERE a.user_id = ANY (ARRAY(SELECT user_id FROM accounts WHERE user_id = ANY ($2) FOR NO KEY UPDATE SKIP LOCKED))
       AND (a.user_id, a.fingerprint) = (m.user_id, m.fingerprint)`,
    [JSON.stringify(marks), idsOf(marks)],
  );
}

/** The ids among these that are not stored with this digest. */
export async function withOtherDigest(sql: Sql, digests: Skimmed['digests']): Promise<string[]> {
  const rows = await sql.query<{ user_id: string }>(
    `SELECT key AS user_id FROM json_each_text($1::text::json)
     WHERE value::bigint IS DISTINCT FROM (SELECT digest FROM accounts WHERE user_id = key COLLATE "C")`,
    [JSON.stringify(digests)],
    { prepare: true },
  );
  return idsOf(rows);
}

/** For `AccountMirror` alone, which passes the changes on. */
export async function writeAccounts(sql: Sql, accounts: SourceAccount[]): Promise<AccountChanges> {
  const before = await read(sql, STATE_COLUMNS, idsOf(accounts));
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
       suspended = excluded.suspended, locked = excluded.locked, ignores_notices = excluded.ignores_notices,
       email = excluded.email, told_version = excluded.told_version,
       language = coalesce(excluded.language, a.language),
       created_at = coalesce(excluded.created_at, a.created_at),
       last_seen_at = greatest(excluded.last_seen_at, a.last_seen_at),
       fingerprint = excluded.fingerprint, digest = excluded.digest`,
    [JSON.stringify(rows)],
  );
  const flipped = accounts.filter((each) => before.get(each.user_id)?.deactivated === !each.deactivated);
  const told = accounts.filter(
    (each) => each.told_version && each.told_version !== before.get(each.user_id)?.told_version,
  );
  const installedAt = told.length > 0 ? await readInstalledAt(sql) : 0;
  return {
    known: accounts.filter(({ user_id }) => before.has(user_id)),
    deactivated: idsOf(flipped.filter(({ deactivated }) => deactivated)),
    reactivated: idsOf(flipped.filter(({ deactivated }) => !deactivated)),
    barrierLifted: idsOf(
      accounts.filter((each) => BARRIERS.some((name) => before.get(each.user_id)?.[name] && !each[name])),
    ),
    stoppedIgnoring: idsOf(
      accounts.filter((each) => before.get(each.user_id)?.ignores_notices && !each.ignores_notices),
    ),
    readdressed: idsOf(
      accounts.filter(
        ({ user_id, email }) => email && before.has(user_id) && email !== before.get(user_id)?.email,
      ),
    ),
    toldBySynapse: idsOf(
      told.filter((each) => before.has(each.user_id) || Number(each.created_at) > +installedAt),
    ),
  };
}

/** When Herald's database was made. */
export async function readInstalledAt(sql: Sql): Promise<Date> {
  return (await queryOne<{ at: Date }>(sql, 'SELECT min(applied_at) AS at FROM migrations')).at;
}

function fingerprintOf(account: SourceAccount): string {
  // As numbers, because formatting times was most of the cost of a sweep.
  const plain = {
    ...account,
    digest: undefined,
    // Left out while false, so that the fingerprints that earlier releases stored still match.
    suspended: account.suspended || undefined,
    locked: account.locked || undefined,
    ignores_notices: account.ignores_notices || undefined,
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
