import { codeOf, HeraldError, messageOf } from '../../../runtime/errors.ts';

const QUOTED_OR_COMMENT = /'[^']*'|"[^"]*"|(--.*|\/\*[^]*?\*\/)/g;
// PostgreSQL's codes for a syntax error, a write inside WITH, and a write in a read-only transaction.
const NOT_A_SELECT = ['42601', '0A000', '25006'];

/** The types that can be compared with a time. */
export const TIME_TYPES = /^(timestamp|date|integer|bigint|numeric|double)/;

const COLUMN_TYPES = {
  // As a float, 1.0 reads as 1 and 1.10 as 1.1, and the ledger would keep the wrong version for ever.
  consent_version: {
    accepts: /^(?!real$|double |boolean$|date$|timestamp |jsonb?$|.*\[\]$)/,
    wanted: 'text',
  },
  creation_ts: {
    accepts: TIME_TYPES,
    wanted: 'a timestamptz, or Unix time in seconds or milliseconds',
  },
};

/** `accounts.query` in brackets, without the semicolon and comments that may end it. */
export function asSubquery(query: string): string {
  const masked = query.replace(QUOTED_OR_COMMENT, (text, comment) =>
    (comment ? ' ' : 'x').repeat(text.length),
  );
  return `(\n${query.slice(0, masked.replaceAll(';', ' ').trimEnd().length)}\n)`;
}

/** Refuses a query whose columns cannot be read correctly. */
export function checkColumns(types: Record<string, string>): void {
  for (const [column, { accepts, wanted }] of Object.entries(COLUMN_TYPES)) {
    const type = types[column];
    if (type !== undefined && !accepts.test(type))
      throw new HeraldError(
        `The column ${column} is ${type}, and must be ${wanted}. Cast it in accounts.query.`,
      );
  }
}

/** PostgreSQL's own message is about the statement around the query, which the admin never wrote. */
export function explain(error: unknown): unknown {
  return NOT_A_SELECT.includes(codeOf(error) ?? '')
    ? new HeraldError(
        `accounts.query cannot be run (${messageOf(error)}). Make it one SELECT that only reads.`,
      )
    : error;
}

// The first release's manual had admins paste a query that cuts the version out of MAS's link, unchecked.
const CUT_VERSION =
  /split_part\s*\(\s*split_part\s*\(\s*([\w.]+)\s*,\s*'\/policies\/'\s*,\s*2\s*\)\s*,\s*'\/'\s*,\s*2\s*\)\s+AS\s+consent_version\b/i;

/** Makes that query return the link itself, as `consent_url`. Any other query is left as it is. */
export function withWholeLinks(query: string): string {
  // The address that such a query picks its rows by is taken for one of Herald's, even if it is not public_baseurl.
  const link = /\bstarts_with\b/i.test(query) ? "'policies/' || split_part($1, '/policies/', 2)" : '$1';
  return /\bconsent_url\b/i.test(query) ? query : query.replace(CUT_VERSION, `${link} AS consent_url`);
}

/** Whether a query takes MAS's link apart in some other way, so that Herald cannot check it. */
export function cutsLinks(query: string): boolean {
  const run = withWholeLinks(query);
  return (
    !/\bconsent_url\b/i.test(run) &&
    /\b(split_part|substr(ing)?|regexp_\w+|replace)\s*\([^)]*terms_url/i.test(run)
  );
}
