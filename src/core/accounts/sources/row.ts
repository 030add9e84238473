import { HeraldError } from '../../../runtime/errors.ts';
import { asLocalUserId } from '../../../matrix/user-id.ts';
import { targetOf } from '../../policies/index.ts';
import { BARRIERS, type Activity, type SourceAccount } from '../source.ts';

/** A row with the columns of Synapse's `users` table, or as many of them as an admin's query gives. */
export type Row = Record<string, unknown>;

export const KNOWN_COLUMNS = [
  'user_id',
  'policy_id',
  'consent_version',
  'consent_url',
  'consent_ts',
  'consent_server_notice_sent',
  'creation_ts',
  'last_seen_ts',
  'display_name',
  'email',
  'language',
  'deactivated',
  ...BARRIERS,
  'is_guest',
  'user_type',
  'appservice_id',
];

// As seconds this is the year 5138, as milliseconds 1973, so the two never overlap in practice.
export const LARGEST_SECONDS = 1e11;

/**
 * One account per local user, with an agreement or a link for each of their rows. Remote ids are left out.
 * `baseUrl` is `public_baseurl`, for rows that have links.
 */
export function accountsFromRows(rows: Row[], serverName: string, baseUrl?: string): SourceAccount[] {
  const accounts = new Map<string, SourceAccount>();
  for (const row of rows) {
    const userId = asLocalUserId(text(row.user_id) ?? '', serverName);
    if (!userId) continue;
    const account = merged(accounts.get(userId), accountFrom(userId, row));
    accounts.set(userId, account);
    const link = text(row.consent_url);
    if (link !== null && baseUrl !== undefined) {
      (account.links ??= []).push({ target: targetOf(link, baseUrl), happened_at: time(row, 'consent_ts') });
      continue;
    }
    const version = text(row.consent_version);
    if (version === null) continue;
    account.agreements.push({
      policy_id: text(row.policy_id),
      version,
      happened_at: time(row, 'consent_ts'),
    });
  }
  return [...accounts.values()];
}

/** From rows with `user_id` and `last_seen_ts`: each local user once, at the latest of their times. */
export function activityFromRows(rows: Row[], serverName: string): Activity[] {
  return accountsFromRows(rows, serverName).flatMap(({ user_id, last_seen_at }) =>
    last_seen_at ? { user_id, at: last_seen_at } : [],
  );
}

function accountFrom(userId: string, row: Row): SourceAccount {
  return {
    user_id: userId,
    kind: kindOf(row),
    deactivated: flag(row, 'deactivated'),
    suspended: flag(row, 'suspended'),
    locked: flag(row, 'locked'),
    ignores_notices: flag(row, 'ignores_notices'),
    display_name: text(row.display_name),
    email: text(row.email),
    language: text(row.language),
    created_at: time(row, 'creation_ts'),
    last_seen_at: time(row, 'last_seen_ts'),
    agreements: [],
    told_version: text(row.consent_server_notice_sent),
  };
}

/** What two rows say together. If either exempts the account, it is exempt. */
function merged(first: SourceAccount | undefined, second: SourceAccount): SourceAccount {
  if (!first) return second;
  const seenLater = Number(second.last_seen_at) > Number(first.last_seen_at);
  return {
    ...first,
    kind: first.kind === 'user' ? second.kind : first.kind,
    deactivated: first.deactivated || second.deactivated,
    suspended: first.suspended || second.suspended,
    locked: first.locked || second.locked,
    ignores_notices: first.ignores_notices || second.ignores_notices,
    display_name: first.display_name ?? second.display_name,
    email: first.email ?? second.email,
    language: first.language ?? second.language,
    created_at: first.created_at ?? second.created_at,
    last_seen_at: seenLater ? second.last_seen_at : first.last_seen_at,
    told_version: first.told_version ?? second.told_version,
  };
}

function kindOf(row: Row): SourceAccount['kind'] {
  if (text(row.appservice_id) !== null) return 'appservice';
  if (row.user_type === 'bot' || row.user_type === 'support') return row.user_type;
  return flag(row, 'is_guest') ? 'guest' : 'user';
}

function text(value: unknown): string | null {
  // Users choose some of these values, and PostgreSQL stores neither a NUL nor half a surrogate pair.
  return (
    String(value ?? '')
      .replaceAll('\0', '')
      .toWellFormed()
      .trim() || null
  );
}

function flag(row: Row, column: string): boolean {
  const value = row[column] ?? false;
  if (typeof value === 'boolean' || typeof value === 'number') return Boolean(value);
  throw wrongType(column, 'a boolean or an integer');
}

function time(row: Row, column: string): Date | null {
  const value = row[column] ?? null;
  if (value === null) return null;
  const isDate = Object.prototype.toString.call(value) === '[object Date]';
  const number = Number(value);
  if (Number.isNaN(number)) throw wrongType(column, 'a timestamptz, or Unix time in seconds or milliseconds');
  const date = new Date(isDate || number >= LARGEST_SECONDS ? number : number * 1000);
  return number > 0 && date.getUTCFullYear() < 10_000 ? date : null;
}

function wrongType(column: string, wanted: string): HeraldError {
  return new HeraldError(
    `The account source's column ${column} must be ${wanted}. Cast it in accounts.query.`,
  );
}
