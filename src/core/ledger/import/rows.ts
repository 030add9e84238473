import { languageIn, refuseCell, USER_HEADINGS, userIdIn, type Named } from '../../accounts/index.ts';
import { HeraldError } from '../../../runtime/errors.ts';
import { CONFIG_POLICY_ID } from '../../policies/index.ts';
import { keyOf, type UserLine } from '../../../text/csv/header.ts';
import { readTime, type TimeOptions } from '../../../text/csv/time.ts';
import {
  openCsv,
  quoted,
  rowError,
  type CsvFile,
  type CsvRow,
  type CsvTable,
} from '../../../text/csv/read.ts';
import { STORABLE_VERSION } from '../source-agreements.ts';
import { isInFuture, type NewEntry } from '../ledger.ts';
import { CUT_OFF } from '../export-format.ts';
import { namedPlaces, readAnswers, setAside, type AnswerOptions, type Answers } from './answers.ts';
import {
  answerIn,
  isBlank,
  isBlankTime,
  isWithdrawal,
  saysNo,
  speaksOfRefusal,
  speaksOfWithdrawal,
} from './words.ts';
import type { KnownPolicies } from '../policies.ts';

export interface RowOptions extends TimeOptions, AnswerOptions {
  /** For rows that name none. */
  policy?: string;
  /** For a file with no column of versions. */
  version?: string;
  /** Takes accounts, policies and versions that Herald does not know. */
  allow_unknown?: boolean;
  /** Takes agreements whose time is empty. */
  allow_undated?: boolean;
}

export interface FileEntry extends NewEntry, Named {
  /** Breaks ties in time: the `id` of an export, else the line. */
  order: number;
  /** Synapse's table says that the account is deactivated. */
  deactivated?: true;
}

/** Herald's own export, and a dump of Synapse's `users` table, may hold values that other files may not. */
export type FileKind = 'export' | 'synapse' | 'other';
export type SkipReason = 'said_no' | 'no_version' | 'no_time';
type Skipped = Record<SkipReason, UserLine[]>;

export interface FileEntries {
  entries: FileEntry[];
  kind: FileKind;
  skipped: Skipped;
  answers: Answers;
  passedOver: UserLine[];
  warnings: string[];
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
    'date agreed',
    'date signed',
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
type Column = keyof typeof COLUMNS;
type Row = CsvRow<Column>;
type Table = CsvTable<Column>;

interface Context {
  policies: KnownPolicies;
  serverName: string;
  now: Date;
}

interface Reading extends Context {
  table: Table;
  kind: FileKind;
  answers: Answers;
  options: RowOptions;
  /** The place of Synapse's column `deactivated`. */
  deactivatedAt: number;
}

const ALLOW = ' If that is meant, give --allow-unknown.';

/** Reads and checks every row of a file of agreements and withdrawals. */
export async function readEntries(
  file: CsvFile,
  options: RowOptions,
  context: Context,
): Promise<FileEntries> {
  const table = openCsv(file, {
    columns: COLUMNS,
    required: options.version ? ['user_id'] : ['user_id', 'version'],
    setAside: (headings) => setAside(headings, options),
    extraCells: true,
  });
  const kind = kindOf(table);
  if (kind === 'export' && !table.has('action')) {
    throw new HeraldError(`${file.name}: the action column is missing. Export again, and keep it.`);
  }
  if (kind === 'other') checkForUnreadTime(file.name, table, options);
  // In Synapse, `approved` is about the account's registration.
  const answers = await readAnswers(file.name, table, options, kind === 'synapse' ? ['approved'] : []);
  if (answers.read.length === 0) checkTitle(file.name, table);

  const entries: FileEntry[] = [];
  const skipped: Skipped = { said_no: [], no_version: [], no_time: [] };
  const deactivatedAt = table.headings.findIndex((heading) => /^deactivated$/i.test(heading));
  const reading = { ...context, table, kind, answers, options, deactivatedAt };
  await table.map((row) => {
    const entry = entryOf(row, reading);
    if (typeof entry !== 'string') entries.push(entry);
    else skipped[entry].push({ line: row.line, user: row.cells.user_id ?? '' });
  });
  if (entries.length === 0 && kind === 'other') checkForEmptyColumn(file.name, reading, skipped);
  return { entries, kind, skipped, answers, passedOver: table.passedOver, warnings: table.warnings };
}

function headingOf({ headings, places }: Table, column: Column): string | undefined {
  return headings[places.get(column) ?? -1];
}

function kindOf(table: Table): FileKind {
  if (table.has('recorded_at') && table.has('imported_by')) return 'export';
  const isHeaded = (column: Column, key: string): boolean => keyOf(headingOf(table, column) ?? '') === key;
  // "Name, Consent version, Date" is somebody's spreadsheet, in which an empty date shows no agreement.
  const hasItsTime = table.has('happened_at')
    ? isHeaded('happened_at', 'consentts')
    : headingOf(table, 'version') === 'consent_version';
  const isSynapse = isHeaded('user_id', 'name') && isHeaded('version', 'consentversion') && hasItsTime;
  return isSynapse ? 'synapse' : 'other';
}

/** Passing over the time would record an old agreement as today's. */
function checkForUnreadTime(file: string, table: Table, options: RowOptions): void {
  if (table.has('happened_at')) return;
  const named = namedPlaces(table.headings, options);
  const dated = table.headings.find(
    (heading, place) =>
      table.ignored.includes(heading) &&
      !named.includes(place) &&
      !speaksOfWithdrawal(heading) &&
      /(?<!up|candi|vali)date|time(?!.?zone)|[ _](at|on|ts)$/i.test(heading),
  );
  if (!dated) return;
  throw new HeraldError(
    `${file}: is the column ${quoted(dated)} the time of each entry? Head it happened_at, or name it with --ignore-column.`,
  );
}

function checkTitle(file: string, { title }: Table): void {
  const index = title.findIndex((text) => speaksOfRefusal(text) || speaksOfWithdrawal(text));
  if (index < 0) return;
  throw rowError(
    file,
    index + 1,
    'the title speaks of people who do not agree, but every row would be an agreement. If they all agreed, remove the title.',
  );
}

/** A column that no row fills may mean that nobody agreed, or only that nobody kept the detail. */
function checkForEmptyColumn(file: string, { table, options }: Reading, skipped: Skipped): void {
  const { said_no, no_version, no_time } = skipped;
  if (said_no.length > 0 || no_version.length > 0 === no_time.length > 0) return;
  if (no_time.length > 0) {
    throw new HeraldError(
      `${file}: no row has a time in the column ${quoted(headingOf(table, 'happened_at') ?? '')}. ` +
        'If these people did agree, give --allow-undated.',
    );
  }
  throw new HeraldError(
    `${file}: no row has a version. If these people all agreed to ${options.version ?? 'one version'}, give ` +
      `--ignore-column ${quoted(headingOf(table, 'version') ?? '')}${options.version ? '' : ' and --policy-version'}.`,
  );
}

/** The entry that a row gives, or why it gives none. */
function entryOf(row: Row, reading: Reading): FileEntry | SkipReason {
  const { table, kind, answers, options, policies, serverName, now } = reading;
  const { line, record } = row;
  const isExport = kind === 'export';
  if (Object.values(row.cells).includes(CUT_OFF) || (isExport && !row.cells.recorded_at)) {
    throw new HeraldError('the export was cut off here. Export again.');
  }
  const cells = isExport ? row.cells : withoutBlanks(row.cells);
  // A withdrawal is never skipped, since that would leave its agreement in force.
  const action = isWithdrawal(cells.action ?? '') ? 'withdraw' : 'accept';
  if (action === 'accept' && !answers.agrees(record)) return 'said_no';

  const policy_id = policyOf(cells, reading);
  const isPublished = policies.find(policy_id, row.cells.version) !== undefined;
  const written = isPublished ? row.cells.version : cells.version;
  const version = table.has('version') && action === 'accept' ? written : (written ?? options.version);
  if (version === undefined && action === 'withdraw')
    throw new HeraldError('a withdrawal needs a version. Fill it in, or give --policy-version.');
  // Synapse stores whatever a user posts as the version.
  if (version === undefined || (kind === 'synapse' && !STORABLE_VERSION.test(version))) return 'no_version';
  const inPlaceOfValue = [isPublished ? undefined : written, cells.happened_at];
  if (action === 'accept' && !isExport && inPlaceOfValue.some((cell) => cell && saysNo(cell)))
    return 'said_no';

  const span = cells.happened_at === undefined ? undefined : readTime(cells.happened_at, options);
  if (!span && action === 'withdraw')
    throw new HeraldError('a withdrawal needs a time. Add it as happened_at.');
  // Synapse kept no time before 1.68, so there the version alone shows an agreement.
  if (!span && table.has('happened_at') && kind !== 'synapse' && !options.allow_undated) return 'no_time';
  if (span && !isExport && isInFuture(span.first, now)) {
    throw new HeraldError(`${span.first.toISOString()} is in the future. Check the date, and --date-order.`);
  }
  const entry: FileEntry = {
    line,
    order: (isExport && Number(cells.id)) || line,
    user_id: userIdIn(row.cells.user_id, serverName),
    policy_id,
    version,
    action,
    first: span?.first.getTime(),
    last: span?.last.getTime(),
    ...detailsOf(cells),
  };
  if (kind !== 'synapse') checkVersion(entry, row, policies, isExport || options.allow_unknown === true);
  else if (answerIn(record[reading.deactivatedAt] ?? '') === 'yes') entry.deactivated = true;
  return entry;
}

function withoutBlanks(cells: Row['cells']): Row['cells'] {
  return Object.fromEntries(
    Object.entries(cells).filter(
      ([column, cell]) => !(column === 'happened_at' ? isBlankTime : isBlank)(cell),
    ),
  );
}

function policyOf(cells: Row['cells'], { kind, options, policies }: Reading): string {
  // Synapse has one policy, which is the one that Herald takes over from its config.
  const usual = kind === 'synapse' && policies.has(CONFIG_POLICY_ID) ? CONFIG_POLICY_ID : undefined;
  const policyId = cells.policy_id ?? options.policy ?? usual ?? policies.only();
  if (options.policy !== undefined && policyId !== options.policy) {
    throw new HeraldError(
      `the row is about ${quoted(policyId)}, but --policy says ${options.policy}. Leave out --policy.`,
    );
  }
  if (kind === 'synapse' && !policies.has(policyId) && !options.allow_unknown)
    throw new HeraldError(policies.unknown(policyId).message + ALLOW);
  return policyId;
}

function detailsOf(cells: Row['cells']): Pick<NewEntry, 'language' | 'document_sha256' | 'method' | 'actor'> {
  const { language, document_sha256, method, actor } = cells;
  if (document_sha256 && !/^[\da-f]{64}$/i.test(document_sha256))
    refuseCell(document_sha256, 'a SHA-256 in hex');
  for (const cell of [cells.policy_id, cells.version, method, actor]) {
    if (cell && !STORABLE_VERSION.test(cell)) refuseCell(cell, 'one line of up to 255 characters');
  }
  return {
    language: language && languageIn(language),
    document_sha256: document_sha256?.toLowerCase(),
    method,
    actor,
  };
}

/** A spreadsheet saves 1.10 as 1.1 and 1.0 as 1. Either shows when the version is not one that was published. */
function checkVersion(entry: NewEntry, row: Row, policies: KnownPolicies, allowUnknown: boolean): void {
  const { policy_id, version, document_sha256 = '' } = entry;
  const named = policies.find(policy_id, version);
  if (named?.hashes.includes(document_sha256)) return;
  const alike = policies
    .versionsOf(policy_id)
    .filter((known) => known !== named && Number(known.version) === Number(version.replace(',', '.')));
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
