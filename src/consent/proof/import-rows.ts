import { USER_HEADINGS, userIdIn, type Named } from '../../accounts/named-in-file.ts';
import { HeraldError } from '../../errors.ts';
import { asLanguage } from '../../policies/language.ts';
import { readTime, type TimeOptions } from '../../text/csv-time.ts';
import { openCsv, quoted, type CsvFile, type CsvRow } from '../../text/csv.ts';
import { STORABLE_VERSION } from '../source-agreements.ts';
import { isInFuture, type NewEntry } from './entries.ts';
import { CUT_OFF } from './export-format.ts';
import type { KnownPolicies } from './policies.ts';

export interface RowOptions extends TimeOptions {
  /** For rows that name none. */
  policy?: string;
  version?: string;
  /** Takes accounts, policies and versions that Herald does not know. */
  allow_unknown?: boolean;
}

export interface FileEntry extends NewEntry, Named {
  /** Breaks ties in time: the `id` of an export, else the line. */
  order: number;
}

export interface FileEntries {
  entries: FileEntry[];
  /** The file is Herald's own export, which may hold whatever a ledger may. */
  isExport: boolean;
  ignored: string[];
}

const COLUMNS = {
  user_id: USER_HEADINGS,
  policy_id: ['policy'],
  version: ['consent version', 'policy version', 'accepted version', 'terms version'],
  action: ['status', 'consent', 'consented', 'accepted', 'agreed', 'state', 'decision', 'event'],
  happened_at: [
    'consent ts',
    'accepted at',
    'agreed at',
    'consented at',
    'signed at',
    'accepted on',
    'agreed on',
    'signed on',
    'consent date',
    'date accepted',
    'timestamp',
    'date time',
    'date',
    'time',
    'when',
  ],
  language: ['lang', 'locale'],
  document_sha256: ['sha256'],
  method: [],
  actor: [],
  id: [],
  recorded_at: [],
  imported_by: [],
};
type Row = CsvRow<keyof typeof COLUMNS>;

const ACCEPT = /^(accept(ed)?|agreed?|consent(ed)?|yes|y|true|1)$/i;
const WITHDRAW = /^(withdraw(n|al)?|withdrew|revoked?)$/i;
const ALLOW = ' If that is meant, give --allow-unknown.';

/** Reads and checks every row of a file of agreements and withdrawals. */
export async function readEntries(
  file: CsvFile,
  options: RowOptions,
  context: { policies: KnownPolicies; serverName: string; now: Date },
): Promise<FileEntries> {
  const { policies, serverName, now } = context;
  const table = openCsv(file, {
    columns: COLUMNS,
    required: options.version ? ['user_id'] : ['user_id', 'version'],
  });
  const isExport = table.has('recorded_at') && table.has('imported_by');
  // Passing over one of these would record a withdrawal as an agreement, or an old agreement as today's.
  const telling = table.ignored.find((heading) => /withdr|revok|declin|refus|reject|opt.?out/i.test(heading));
  if (telling || (isExport && !table.has('action'))) {
    const cause = telling
      ? `Herald cannot read the column ${quoted(telling)}`
      : 'the action column is missing';
    throw new HeraldError(
      `${file.name}: ${cause}. Give each withdrawal a row of its own, with withdraw in a column headed action.`,
    );
  }
  const dated = table.ignored.find((heading) => /date|time|[ _](at|on|ts)$/i.test(heading));
  if (dated && !table.has('happened_at')) {
    throw new HeraldError(
      `${file.name}: is the column ${quoted(dated)} the time of each entry? Head it happened_at, or remove it.`,
    );
  }

  const entries = await table.map((row): FileEntry => {
    const { cells, line } = row;
    if (Object.values(cells).includes(CUT_OFF) || (isExport && !cells.recorded_at)) {
      throw new HeraldError('the export was cut off here. Export again.');
    }
    const user_id = userIdIn(cells.user_id, serverName);
    const policy_id = cells.policy_id ?? options.policy ?? policies.only();
    if (options.policy !== undefined && policy_id !== options.policy) {
      throw new HeraldError(
        `the row is about ${quoted(policy_id)}, but --policy says ${options.policy}. Leave out --policy.`,
      );
    }
    const version = cells.version ?? options.version;
    if (version === undefined) throw new HeraldError('version is empty. Fill it in, or remove the row.');
    const action = table.has('action') ? actionOf(cells.action ?? '') : 'accept';
    const span = cells.happened_at === undefined ? undefined : readTime(cells.happened_at, options);
    if (!span && action === 'withdraw')
      throw new HeraldError('a withdrawal needs a time. Add it as happened_at.');
    if (span && !isExport && isInFuture(span.first, now)) {
      throw new HeraldError(
        `${span.first.toISOString()} is in the future. Check the date, and --date-order.`,
      );
    }
    const entry = {
      line,
      order: (isExport && Number(cells.id)) || line,
      user_id,
      policy_id,
      version,
      action,
      first: span?.first.getTime(),
      last: span?.last.getTime(),
      ...detailsOf(row),
    };
    checkVersion(entry, row, policies, isExport || options.allow_unknown === true);
    return entry;
  });
  return { entries, isExport, ignored: table.ignored };
}

function actionOf(cell: string): NewEntry['action'] {
  if (ACCEPT.test(cell)) return 'accept';
  if (WITHDRAW.test(cell)) return 'withdraw';
  throw new HeraldError(
    `the action ${quoted(cell)} is neither accept nor withdraw. Correct it, or remove the row.`,
  );
}

function detailsOf({ cells }: Row): Pick<NewEntry, 'language' | 'document_sha256' | 'method' | 'actor'> {
  const refuse = (cell: string, wanted: string): never => {
    throw new HeraldError(`${quoted(cell)} is not ${wanted}. Correct it, or empty the cell.`);
  };
  const { language, document_sha256, method, actor } = cells;
  if (document_sha256 && !/^[\da-f]{64}$/i.test(document_sha256)) refuse(document_sha256, 'a SHA-256 in hex');
  for (const cell of [cells.policy_id, cells.version, method, actor]) {
    if (cell && !STORABLE_VERSION.test(cell)) refuse(cell, 'one line of up to 255 characters');
  }
  return {
    language: language && (asLanguage(language) ?? refuse(language, 'a language code such as en or pt-BR')),
    document_sha256: document_sha256?.toLowerCase(),
    method,
    actor,
  };
}

/** A spreadsheet saves 1.10 as 1.1 and 1.0 as 1. Either shows when the version is not one that was published. */
function checkVersion(entry: NewEntry, row: Row, policies: KnownPolicies, allowUnknown: boolean): void {
  const { policy_id, version, document_sha256 = '' } = entry;
  const versions = policies.versionsOf(policy_id);
  const named = versions.find((known) => known.version === version);
  if (named?.hashes.includes(document_sha256)) return;
  const alike = versions.filter(
    (known) => known !== named && Number(known.version) === Number(version.replace(',', '.')),
  );
  const shown = alike.find(({ hashes }) => hashes.includes(document_sha256));
  const meant =
    shown ?? (named || row.marked.includes('version') || !row.cells.version ? undefined : alike[0]);
  if (meant) {
    throw new HeraldError(
      `version ${quoted(version)} looks like ${meant.version} after a spreadsheet made a number of it. ` +
        `Format the column as text and correct it. If it is right, write it as '${version}.`,
    );
  }
  if (!named && !allowUnknown)
    throw new HeraldError(policies.unpublished(policy_id, version).message + ALLOW);
}
