import { setImmediate as letOthersRun } from 'node:timers/promises';
import {
  checkPassedOver,
  confirmAccounts,
  idsOf,
  inPieces,
  readWatchState,
  withoutErased,
  type AccountMirror,
  type AccountSource,
  type Named,
} from '../accounts/index.ts';
import { later, type Clock } from '../../runtime/clock.ts';
import { fullIdGlob } from '../../config/rules.ts';
import { queryOne, type Sql } from '../../db/database.ts';
import { addUp } from '../../db/pieces.ts';
import { countByRange } from '../../db/ranges.ts';
import { HeraldError, messageOf } from '../../runtime/errors.ts';
import { globToLike, requireLocalUserId } from '../../matrix/user-id.ts';
import { rowError } from '../../text/csv/read.ts';
import type { NoticeRequest } from './request-shape.ts';

/** How the audience of a notice to a single user is described. */
export const ONE_NAMED = '1 named';

const JUST_NOW_MS = 120_000;
const MAX_READ_AGAIN = 100;

// Conditions in SQL on the account `a` and the notice `n`. Narrowing applies to named users too.
export const IS_BEHIND = `EXISTS (SELECT FROM accounts_behind b WHERE b.user_id = a.user_id AND b.policy_id = n.behind OFFSET 0)`;
export const IN_NARROWING = `(n.active_since IS NULL OR a.last_seen_at >= n.active_since) AND (n.behind IS NULL OR ${IS_BEHIND})`;
export const IN_BROADCAST = `(a.kind = 'user' OR (a.kind = 'guest' AND (SELECT ask_guests FROM consent_rules)))
  AND a.user_id LIKE n.pattern AND ${IN_NARROWING}`;

export interface Audience {
  /** Either these users, or those whose id is LIKE the pattern. */
  users?: string[];
  pattern?: string;
  active_since?: Date;
  behind?: string;
  /** In words, naming nobody, so that erasing a person need not touch it. */
  description: string;
}

type AudienceCounts = Record<'recipients' | 'new_rooms', number>;

export interface AudienceParts {
  db: Sql;
  mirror: AccountMirror;
  source: AccountSource;
  serverName: string;
  clock: Clock;
}

export async function resolveAudience(
  parts: AudienceParts,
  request: NoticeRequest,
  startsAt: Date,
): Promise<Audience> {
  const { users, match, all, active_within_ms, behind } = request;
  if ([users, match, all].filter((given) => given !== undefined).length !== 1)
    throw new HeraldError('Give exactly one of users, match and all.');
  if (behind !== undefined) await requirePolicy(parts.db, behind);
  // Named users are narrowed now, and a broadcast when it starts.
  const narrowedAt = users ? parts.clock() : startsAt;
  const active_since = active_within_ms === undefined ? undefined : later(narrowedAt, -active_within_ms);
  await checkPassedOver(parts, request.users_file ?? 'users', request.users_passed_over ?? []);
  const named = users && (await namedUsers(parts, users, request.users_file));
  const glob = match === undefined ? undefined : fullIdGlob(match, parts.serverName);
  if (!named) await catchUp(parts);
  const description = [
    named ? `${named.length} named` : /[*?]/.test(match ?? '*') ? (glob ?? 'everyone') : ONE_NAMED,
    active_since && `seen since ${active_since.toISOString()}`,
    behind && `behind on ${behind}`,
  ];
  const pattern = named ? undefined : globToLike(glob ?? '*');
  return { users: named, pattern, active_since, behind, description: description.filter(Boolean).join(', ') };
}

/** How many would get a notice, and how many of them have no room yet. */
export async function countAudience(sql: Sql, audience: Audience): Promise<AudienceCounts> {
  const counting = (rooms: string, accounts: string): string =>
    `SELECT count(*) AS recipients, count(*) - count(r.room_id) AS new_rooms
     FROM (SELECT $1::text AS pattern, $2::timestamptz AS active_since, $3::text AS behind) n,
       accounts a LEFT JOIN rooms r ON r.user_id = a.user_id AND NOT r.retired AND ${rooms}
     WHERE NOT a.deactivated AND ${accounts}`;
  const values = [audience.pattern, audience.active_since, audience.behind];
  if (!audience.users)
    return countByRange(
      sql,
      (inRange) => counting(inRange('r.user_id'), `${inRange('a.user_id')} AND ${IN_BROADCAST}`),
      values,
    );
  const named = counting('r.user_id = ANY ($4)', `a.user_id = ANY ($4) AND ${IN_NARROWING}`);
  let counts = { recipients: 0, new_rooms: 0 };
  for (const batch of inPieces(sql, audience.users))
    counts = addUp(counts, await queryOne<AudienceCounts>(sql, named, [...values, batch]));
  return counts;
}

async function requirePolicy(sql: Sql, id: string): Promise<void> {
  if ((await sql.query('SELECT FROM requirements WHERE policy_id = $1', [id])).length > 0) return;
  throw new HeraldError(`No policy ${id} is in force. \`herald policy list\` shows them.`, { status: 404 });
}

async function namedUsers(
  parts: AudienceParts,
  users: NonNullable<NoticeRequest['users']>,
  file = 'users',
): Promise<string[]> {
  const { db, mirror, serverName } = parts;
  const typed: string[] = [];
  const rows: Named[] = [];
  for (const batch of inPieces(db, users)) {
    for (const entry of batch) {
      if (typeof entry === 'string') typed.push(requireLocalUserId(entry, serverName));
      else rows.push({ line: entry.line, user_id: idOnLine(entry, file, serverName) });
    }
    await letOthersRun();
  }
  for (const batch of inPieces(db, typed)) {
    const known = await mirror.find(batch);
    const missing = batch.find((userId) => !known.has(userId));
    // This throws, saying whether they are unknown or were erased.
    if (missing) await mirror.require(missing);
  }
  await mirror.store(await confirmAccounts(parts, file, await withoutErased(db, rows)));
  const userIds = [...new Set([...typed, ...rows.map(({ user_id }) => user_id)])];
  // They may have been reactivated since they were last read.
  const gone: string[] = [];
  const query = 'SELECT user_id FROM accounts WHERE user_id = ANY ($1) AND deactivated';
  for (const batch of inPieces(db, userIds)) gone.push(...idsOf(await db.query(query, [batch])));
  if (gone.length > 0) await mirror.refresh(gone.slice(0, MAX_READ_AGAIN));
  return userIds;
}

function idOnLine({ user, line }: { user: string; line: number }, file: string, serverName: string): string {
  try {
    return requireLocalUserId(user, serverName);
  } catch (error) {
    throw rowError(file, line, messageOf(error));
  }
}

/** "Everyone" includes those who registered since the last poll. */
async function catchUp({ db, source, mirror, clock }: AudienceParts): Promise<void> {
  const { swept_at, polled_at } = await readWatchState(db, source.name);
  if (!swept_at) {
    throw new HeraldError('Herald has not read all accounts yet. `herald status` shows when it has.', {
      status: 503,
    });
  }
  // While the source is down, the accounts last read are the best there is.
  const since = later(new Date(polled_at ?? clock()), -JUST_NOW_MS);
  await mirror.store(await source.newest(since, source.sliceSize).catch(() => []));
}
