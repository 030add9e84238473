import { Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { CsvError, parse } from 'csv-parse';
import { HeraldError } from '../../runtime/errors.ts';
import { count } from '../count.ts';
import { eachAlignedRecord, isRule, type TakeRecord } from './aligned.ts';
import { unmark } from './cell.ts';
import { findHeader, FULL_ID, HEADER_WITHIN_LINES, keyOf, type CsvShape, type Header } from './header.ts';
import { CSV_LIMITS } from './limits.ts';
import { decodeText } from '../decode.ts';
import { formatSize } from '../read-file.ts';

const CHUNK_BYTES = 16 * 1024;
// Programs write ="1.10" with no quotes around it, which is not valid CSV.
const BARE_TEXT_FORMULA = /(?<=^|[,;\t|])="([^",;\t|\n]+)"(?=[,;\t|]|$)/gm;
const SPREADSHEET_ERROR = /^(#+|#(NAME\?|REF!|VALUE!|N\/A|DIV\/0!|NUM!|NULL!|ERROR!|SPILL!)|Err:\d{3})$/;
const PASSWORD_HASH = /\$(2[abxy]?|argon2\w*|pbkdf2[\w-]*|scrypt)\$[\w$./+=,-]*/g;
const ROW_TOO_LONG = `the row is over ${formatSize(CSV_LIMITS.rowBytes)}. Look for a quotation mark that is never closed.`;
const BAD_QUOTES =
  'a quotation mark is stray or never closed. Quote the whole cell, and double each mark inside it.';

export interface CsvFile {
  /** What errors call the file. */
  name: string;
  bytes: Uint8Array;
}

export interface CsvRow<Column extends string> {
  /** Where the row starts in the file. */
  line: number;
  /** Trimmed. An empty cell is left out. */
  cells: Partial<Record<Column, string>>;
  /** The cells that were marked as text, and so were safe from a spreadsheet. */
  marked: Column[];
  /** Every cell by its place, whether its column is read or not. */
  record: string[];
}

export interface CsvTable<Column extends string> extends Header<Column> {
  has(column: Column): boolean;
  /** The lines above the header. */
  title: string[];
  /** The headings of the columns that are not read. */
  ignored: string[];
  /** Filled by `map`: that the code page was a guess, if a cell that is read depends on it. */
  warnings: string[];
  /** Reads every row that is not empty. A `HeraldError` from `read` gains the file's name and the line. */
  map<Row>(read: (row: CsvRow<Column>) => Row): Promise<Row[]>;
}

/** Opens CSV as spreadsheets save it or a table as psql prints it, in any encoding that `decodeText` knows. */
export function openCsv<Column extends string>(file: CsvFile, shape: CsvShape<Column>): CsvTable<Column> {
  const { name } = file;
  let guess: string | undefined;
  const decoded = decodeText(file.bytes, name, { onGuess: (message) => (guess = message) });
  const text = withoutRowCount(withoutFence(decoded));
  const warnings: string[] = [];
  if (!/\S/.test(text)) throw new HeraldError(`${name} is empty.`);
  const top = text.split('\n', HEADER_WITHIN_LINES + 1);
  const header = findHeader(top.slice(0, HEADER_WITHIN_LINES), shape, name);
  const { headings, places, delimiter } = header;
  const hasRule = header.line > 0 && isRule(top[header.lastLine] ?? '');
  const isAligned = hasRule && (headings.length === 1 || '|│'.includes(delimiter));
  const start = top.slice(0, header.lastLine).reduce((length, line) => length + line.length + 1, 0);
  const body = isAligned
    ? text.split('\n')
    : Buffer.from(text.slice(start).replace(BARE_TEXT_FORMULA, "'$1"));
  const used = [...places.values()];
  const checkUser = userCheck(header, shape);
  return {
    ...header,
    warnings,
    has: (column) => places.has(column),
    title: top.slice(0, Math.max(0, header.line - 1)),
    ignored: headings.filter((heading, place) => heading !== '' && !used.includes(place)),
    async map<Row>(read: (row: CsvRow<Column>) => Row): Promise<Row[]> {
      const rows: Row[] = [];
      const take = (line: number, record: string[]): void => {
        if (record.every((cell) => cell === '')) return;
        // Files that were joined end to end repeat their header.
        if (headings.every((heading, place) => heading === record[place]) && headings.join('') !== '') return;
        try {
          if (rows.length === CSV_LIMITS.rows)
            throw new HeraldError(`the limit is ${count(CSV_LIMITS.rows, 'row')}. Split the file.`);
          if (!shape.extraCells) checkWidth(record, header);
          checkUser(record);
          if (guess && warnings.length === 0 && used.some((place) => /\P{ASCII}/u.test(record[place] ?? '')))
            warnings.push(guess);
          rows.push(read(rowOf(line, record, places)));
        } catch (error) {
          throw error instanceof HeraldError ? rowError(name, line, error.message) : error;
        }
      };
      await (Array.isArray(body)
        ? eachAlignedRecord(body, header.lastLine, take)
        : eachRecord(body, header, name, take));
      return rows;
    },
  };
}

export function rowError(name: string, line: number, problem: string): HeraldError {
  return new HeraldError(`${name}, line ${line}: ${withoutHashes(problem)}`);
}

/** A cell as an error shows it. */
export function quoted(cell: string): string {
  const shown = withoutHashes(cell);
  return JSON.stringify(shown.length > 80 ? `${shown.slice(0, 80)}…` : shown);
}

/** A dump of a table of users holds password hashes, and a row that is misread can put one in any cell. */
function withoutHashes(text: string): string {
  return text.replace(PASSWORD_HASH, '(password hash)');
}

/** A table that was copied from a chat or a web page may be inside a Markdown code fence. */
function withoutFence(text: string): string {
  const trimmed = text.trimEnd();
  return /^```\w*\n/.test(text) && trimmed.endsWith('\n```') ? trimmed.slice(text.indexOf('\n'), -3) : text;
}

/** psql ends its output with a line such as "(10 rows)". */
function withoutRowCount(text: string): string {
  const trimmed = text.trimEnd();
  const lastLine = trimmed.lastIndexOf('\n') + 1;
  return /^\(\d+ \p{L}+\)$/u.test(trimmed.slice(lastLine)) ? trimmed.slice(0, lastLine) : text;
}

async function eachRecord(
  body: Buffer,
  header: Header<string>,
  name: string,
  take: TakeRecord,
): Promise<void> {
  const { lastLine: headerLine, delimiter } = header;
  let line = headerLine + 1;
  const parser = parse({
    delimiter,
    record_delimiter: '\n',
    trim: delimiter !== '\t',
    relax_column_count: true,
    max_record_size: CSV_LIMITS.rowBytes,
    on_record(record: string[], { lines }) {
      const cells = record.map((cell) => cell.trim());
      take(line, cells);
      line = headerLine + lines + 1;
      return null;
    },
  });
  try {
    await Readable.from(chunksOf(body)).pipe(parser).toArray();
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw rowError(name, line, error.code === 'CSV_MAX_RECORD_SIZE' ? ROW_TOO_LONG : BAD_QUOTES);
  }
}

// The service goes on serving requests while a large file is read.
async function* chunksOf(body: Buffer): AsyncGenerator<Buffer> {
  for (let start = 0; start < body.length; start += CHUNK_BYTES) {
    yield body.subarray(start, start + CHUNK_BYTES);
    await setImmediate();
  }
}

function checkWidth(record: string[], { headings, delimiter }: Header<string>): void {
  if (record.slice(headings.length).every((cell) => cell === '')) return;
  const fix = `Give each column a heading, and quote any cell that holds ${JSON.stringify(delimiter)}.`;
  throw new HeraldError(`the row has more cells than there are headings. ${fix}`);
}

/** Under `Name,Matrix`, the row `bob,@robert:example.org` is not about @bob. Returns a check for such rows. */
function userCheck<Column extends string>(
  { headings, places }: Header<Column>,
  { columns, required: [column] }: CsvShape<Column>,
): (record: string[]) => void {
  const userPlace = places.get(column) ?? 0;
  const keys = headings.map(keyOf);
  const userKeys = columns[column].map(keyOf);
  const otherUserPlaces = [...keys.keys()].filter(
    (place) =>
      ![...places.values()].includes(place) &&
      (keys[userPlace] === 'name' || userKeys.includes(keys[place] ?? '')),
  );
  return (record) => {
    const user = unmark(record[userPlace] ?? '');
    if (user.startsWith('@')) return;
    for (const place of otherUserPlaces) {
      const other = unmark(record[place] ?? '');
      if (!FULL_ID.test(other) || other.startsWith(`@${user}:`)) continue;
      throw new HeraldError(
        `is the user ${quoted(user)} or ${quoted(other)}? Head the right column user_id, and rename the other.`,
      );
    }
  };
}

function rowOf<Column extends string>(
  line: number,
  record: string[],
  places: Map<Column, number>,
): CsvRow<Column> {
  const row: CsvRow<Column> = { line, cells: {}, marked: [], record };
  for (const [column, place] of places) {
    const cell = record[place] ?? '';
    if (SPREADSHEET_ERROR.test(cell)) {
      throw new HeraldError(
        `${column} is ${quoted(cell)}, which a spreadsheet wrote over the value. ` +
          'Format the column as text, and enter the value again.',
      );
    }
    const value = unmark(cell);
    if (value !== '') row.cells[column] = value;
    if (value !== cell) row.marked.push(column);
  }
  return row;
}
