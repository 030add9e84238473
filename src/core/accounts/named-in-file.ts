// The checks that every file of users goes through.
import { randomUUID } from 'node:crypto';
import type { Sql } from '../../db/database.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { asLocalUserId, requireLocalUserId } from '../../matrix/user-id.ts';
import type { UserLine } from '../../text/csv/header.ts';
import { count } from '../../text/count.ts';
import { quoted, rowError } from '../../text/csv/read.ts';
import { asLanguage } from '../../text/language-tag.ts';
import { inPieces } from './bulk-write.ts';
import { erasedAmong } from './erasures.ts';
import type { AccountParts } from './mirror.ts';
import type { SourceAccount } from './source.ts';
import { idsOf, readAccounts } from './store.ts';

// Each may cost a request to the homeserver, while the caller waits.
export const MAX_NEW_ACCOUNTS = 10_000;

export const USER_HEADINGS = [
  'matrix id',
  'mxid',
  'matrix user id',
  'user',
  'username',
  'localpart',
  'account',
  'login',
  'user ids',
  'users',
  'name',
];

export interface Named {
  line: number;
  user_id: string;
}

type FileParts = Pick<AccountParts, 'mirror' | 'serverName'> & { db: Sql };

/** The full id that a cell gives. */
export function userIdIn(cell: string | undefined, serverName: string): string {
  if (cell === undefined) throw new HeraldError('user_id is empty. Fill it in, or remove the row.');
  return requireLocalUserId(cell, serverName);
}

export function languageIn(cell: string): string {
  return asLanguage(cell) ?? refuseCell(cell, 'a language code such as en or pt-BR');
}

export function refuseCell(cell: string, wanted: string): never {
  throw new HeraldError(`${quoted(cell)} is not ${wanted}. Correct it, or empty the cell.`);
}

export async function withoutErased<Row extends Named>(sql: Sql, rows: Row[]): Promise<Row[]> {
  const kept: Row[] = [];
  for (const piece of inPieces(sql, rows)) {
    const erased = await erasedAmong(sql, idsOf(piece));
    kept.push(...piece.filter(({ user_id }) => !erased.has(user_id)));
  }
  return kept;
}

/** The users in these rows of whom Herald has no account. */
export async function unknownAmong(sql: Sql, rows: Named[]): Promise<Set<string>> {
  const unknown = new Set<string>();
  for (const piece of inPieces(sql, rows)) {
    const missing = await sql.query<{ id: string }>(
      // OFFSET 0 keeps the check per user; as a join it could read every account for each piece.
      'SELECT id FROM unnest($1::text[]) id WHERE NOT EXISTS (SELECT FROM accounts WHERE user_id = id OFFSET 0)',
      [idsOf(piece)],
    );
    for (const { id } of missing) unknown.add(id);
  }
  return unknown;
}

/** Confirms that every user in a file exists, and returns the accounts that are new to Herald. Stores nothing. */
export async function confirmAccounts(
  { db, mirror }: FileParts,
  file: string,
  rows: Named[],
  advice = '',
): Promise<SourceAccount[]> {
  const unknown = await unknownAmong(db, rows);
  if (unknown.size > MAX_NEW_ACCOUNTS) {
    throw new HeraldError(
      `${file} names ${count(unknown.size)} accounts that Herald does not know yet, and the limit ` +
        `is ${count(MAX_NEW_ACCOUNTS)}. Split the file.${advice}`,
      { status: 413 },
    );
  }
  const found = unknown.size > 0 ? await mirror.ask([...unknown]) : [];
  for (const { user_id } of found) unknown.delete(user_id);
  const [first, ...others] = rows.filter(({ user_id }) => unknown.has(user_id));
  if (!first) return found;
  const lines = others.slice(0, 10).map(({ line }) => line);
  const more = others.length > lines.length ? ' and more' : '';
  const also = others.length > 0 ? ` Other lines with unknown accounts: ${lines.join(', ')}${more}.` : '';
  throw rowError(file, first.line, mirror.unknown(first.user_id) + also + advice);
}

/** Refuses a file if a line that was taken for its title or heading names an account, and so may be a row. */
export async function checkPassedOver(parts: FileParts, file: string, passedOver: UserLine[]): Promise<void> {
  const { db, mirror, serverName } = parts;
  const lines = passedOver.flatMap((line) => {
    const user_id = asLocalUserId(line.user, serverName);
    return user_id ? [{ ...line, user_id }] : [];
  });
  if (lines.length === 0) return;
  const known = await readAccounts(db, idsOf(lines));
  // A file whose users are all known can be used while the source is down.
  const ask = (ids: string[]): Promise<string[]> => mirror.ask(ids).then(idsOf, () => []);
  const found = await ask(idsOf(lines));
  // Some homeservers return a profile for any name at all, which proves nothing.
  const proven = found.length > 0 && (await ask([`@${randomUUID()}:${serverName}`])).length === 0;
  const doubtful = lines.find(({ user_id }) => known.has(user_id) || (proven && found.includes(user_id)));
  if (!doubtful) return;
  throw rowError(
    file,
    doubtful.line,
    `${quoted(doubtful.user)} reads as a title or heading, but ${doubtful.user_id} is an account. ` +
      'Start the file with a header that calls the users\' column "Matrix ID", and keep this line only if it is a user.',
  );
}
