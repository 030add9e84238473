// Finds what still names a person, in rows that are not their own.
import { z } from 'zod';
import { quoteName, readTables } from '../../db/catalogue.ts';
import { queryOne, type Sql } from '../../db/database.ts';
import { localpartOf } from '../../matrix/user-id.ts';
import type { Account } from './source.ts';

export const mention = z.object({
  place: z.string().describe('A table and a column, such as `notices.message`'),
  rows: z.int(),
  notices: z.array(z.int()).optional().describe('The first 20, where the rows are notices'),
  reason: z.string().describe('Why it stays, and how to remove it if it can be removed'),
});
type Mention = z.output<typeof mention>;

/** Regular expressions for PostgreSQL's `~*`. */
interface Names {
  /** The user id and addresses, which can mean nobody else. */
  certain: string;
  /** Those, the localpart and the display name. Only for what people write, since a localpart may be any word. */
  possible: string;
}

const MAX_NOTICES = 20;
const MAX_NAME_LENGTH = 255;
const ACTED = 'they acted as an admin, and the record of who did what is kept';
const PATTERN =
  'a pattern for other people too names them. If its notice is still to reach anyone, erase again once it has ended';
const PUBLISHED = 'a published policy names them, and never changes';

/** The columns that people write, and why a name in each stays. */
const REASONS: Record<string, string> = {
  'notices.message': 'the text of a notice to other people names them',
  'notices.pattern': PATTERN,
  'notices.audience': PATTERN,
  'notices.created_by': ACTED,
  'policy_versions.published_by': ACTED,
  'erasures.erased_by': ACTED,
  'audit.actor': ACTED,
  'ledger.actor': ACTED,
  'ledger.imported_by': ACTED,
  'documents.title': PUBLISHED,
  'documents.source': PUBLISHED,
  'documents.summary': PUBLISHED,
  'documents.includes': PUBLISHED,
  'consent_rules.exempt_patterns':
    'the config names them. Remove them from user_consent.exempt_users, and restart',
};
const IN_SETTING =
  'a stored setting names them, such as the last error of a background task, which stays until the next replaces it';
const OTHER_REASON = 'Herald does not know what this holds, and leaves it';

/** Append-only, so that erasing does not change what these columns hold about others. They can be very long. */
const RECORDS: Record<string, string[]> = { ledger: ['actor', 'imported_by'], audit: ['actor', 'details'] };

/** Read this before erasing. `listed` is what the account source says, which outlasts an earlier erasure. */
export async function namesOf(sql: Sql, userId: string, listed: Account | undefined): Promise<Names> {
  const stored = await sql.query<Pick<Account, 'email' | 'display_name'>>(
    `SELECT email, display_name FROM accounts WHERE user_id = $1
     UNION SELECT address, NULL FROM associations WHERE user_id = $1
     UNION SELECT address, NULL FROM identity_sessions WHERE user_id = $1`,
    [userId],
  );
  const known = listed ? [...stored, listed] : stored;
  const addresses = known.map(({ email }) => email);
  const words = [localpartOf(userId), ...known.map(({ display_name }) => display_name)];
  const either = (names: (string | null)[]): string => [spellings(userId), ...wholeWords(names)].join('|');
  return { certain: either(addresses), possible: either([...addresses, ...words]) };
}

/** In the ledger and the audit log. Call it outside a transaction: it reads both whole. */
export async function mentionsInRecords(sql: Sql, userId: string, names: Names): Promise<Mention[]> {
  const found: Mention[] = [];
  for (const [table, columns] of Object.entries(RECORDS)) {
    for (const column of columns) found.push(...(await search(sql, table, column, names, userId)));
  }
  return found;
}

/** From the catalogue, so that a column added later is searched too. Other users' own rows are about them. */
export async function mentionsElsewhere(sql: Sql, names: Names): Promise<Mention[]> {
  const found: Mention[] = [];
  for (const { name: table, columns } of await readTables(sql)) {
    const perUser = columns.some(({ name }) => name === 'user_id') && !table.startsWith('provider_');
    if (perUser || table in RECORDS) continue;
    for (const { name } of columns.filter(({ type }) => /^(text|json|character)/.test(type)))
      found.push(...(await search(sql, table, name, names)));
  }
  return found;
}

async function search(
  sql: Sql,
  table: string,
  column: string,
  names: Names,
  userId?: string,
): Promise<Mention[]> {
  const place = `${table}.${column}`;
  const reason = REASONS[place];
  const expression = reason ? names.possible : names.certain;
  const text = `${quoteName(column)}::text COLLATE "default"`;
  // The person's own entries are about to go.
  const [others, ...values] = table === 'ledger' ? ['user_id <> $2', userId] : ['true'];
  // Grouped first, so that a million rows with one value cost one match.
  const { rows } = await queryOne<{ rows: number }>(
    sql,
    `SELECT coalesce(sum(n), 0)::integer AS rows FROM (
       SELECT ${text} AS text, count(*) AS n FROM ${quoteName(table)}
       WHERE ${quoteName(column)} IS NOT NULL AND ${others} GROUP BY 1 OFFSET 0
     ) distinct_values WHERE text ~* $1`,
    [expression, ...values],
  );
  if (rows === 0) return [];
  const found = { place, rows, reason: reason ?? (table === 'settings' ? IN_SETTING : OTHER_REASON) };
  if (table !== 'notices') return [found];
  const notices = await sql.query<{ id: number }>(
    `SELECT id FROM notices WHERE ${text} ~* $1 ORDER BY id LIMIT ${MAX_NOTICES}`,
    [expression],
  );
  return [{ ...found, notices: notices.map(({ id }) => id) }];
}

/** Matches `ann`, but not inside `anna` or `ann.lee`. In JSON a word may follow an escaped line break. */
function wholeWords(names: (string | null)[]): string[] {
  const words = new Set(names.map((name) => name?.trim() ?? '').filter((name) => name.length > 1));
  const before = String.raw`(^|[^[:alnum:]._-]|\\[nrt])[._-]*`;
  const after = String.raw`(?!(\\*[._-])?[[:alnum:]])`;
  return [...words].map((word) => before + spellings(word) + after);
}

/** Matches the text as it is, URL-encoded, and with the backslashes that JSON, LIKE and arrays add. */
function spellings(text: string): string {
  return [...text]
    .slice(0, MAX_NAME_LENGTH)
    .map((character) => {
      if (/[a-z\d]/i.test(character)) return character;
      const literal = `\\U${(character.codePointAt(0) ?? 0).toString(16).padStart(8, '0')}`;
      const encoded = Buffer.from(character).toString('hex').replace(/../g, '%$&');
      return `(\\\\*${literal}|${encoded})`;
    })
    .join('');
}
