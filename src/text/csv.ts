import { Readable } from 'node:stream';
import { setImmediate as breathe } from 'node:timers/promises';
import { CsvError, parse } from 'csv-parse';
import { HeraldError } from '../errors.ts';
import { unmark } from './csv-cell.ts';
import { findHeader, HEADER_WITHIN_LINES, type CsvShape, type Header } from './csv-header.ts';
import { CSV_LIMITS } from './csv-limits.ts';
import { decodeText } from './decode.ts';

const CHUNK_BYTES = 64 * 1024;
// Programs write ="1.10" with no quotes around it, which is not valid CSV.
const BARE_TEXT_FORMULA = /(?<=^|[,;\t|])="([^",;\t|\n]+)"(?=[,;\t|]|$)/gm;
const SPREADSHEET_ERROR = /^(#+|#(NAME\?|REF!|VALUE!|N\/A|DIV\/0!|NUM!|NULL!|ERROR!|SPILL!)|Err:\d{3})$/;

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
}

export interface CsvTable<Column extends string> {
  has(column: Column): boolean;
  /** The headings of the columns that are not read. */
  ignored: string[];
  /** Reads every row that is not empty. A `HeraldError` from `read` gains the file's name and the line. */
  map<Row>(read: (row: CsvRow<Column>) => Row): Promise<Row[]>;
}

/** Opens CSV as spreadsheets save it, in any encoding that `decodeText` knows. */
export function openCsv<Column extends string>(file: CsvFile, shape: CsvShape<Column>): CsvTable<Column> {
  const { name } = file;
  const text = decodeText(file.bytes, name);
  if (!/\S/.test(text)) throw new HeraldError(`${name} is empty.`);
  const header = findHeader(text.split('\n', HEADER_WITHIN_LINES), shape, name);
  const body = Buffer.from(afterLines(text, header.line).replace(BARE_TEXT_FORMULA, "'$1"));
  const used = [...header.places.values()];
  return {
    has: (column) => header.places.has(column),
    ignored: header.headings.filter((heading, place) => heading !== '' && !used.includes(place)),
    async map<Row>(read: (row: CsvRow<Column>) => Row): Promise<Row[]> {
      const rows: Row[] = [];
      await eachRecord(body, header, name, (line, record) => {
        if (record.every((cell) => cell === '')) return;
        // Files that were joined end to end repeat their header.
        if (header.line > 0 && header.headings.every((heading, place) => heading === record[place])) return;
        if (rows.length === CSV_LIMITS.rows) {
          throw new HeraldError(`the limit is ${CSV_LIMITS.rows.toLocaleString('en')} rows. Split the file.`);
        }
        rows.push(read(rowOf(line, record, header)));
      });
      return rows;
    },
  };
}

export function rowError(name: string, line: number, problem: string): HeraldError {
  return new HeraldError(`${name}, line ${line}: ${problem}`);
}

/** A cell as an error shows it. */
export function quoted(cell: string): string {
  return JSON.stringify(cell.length > 80 ? `${cell.slice(0, 80)}…` : cell);
}

function afterLines(text: string, count: number): string {
  let start = 0;
  for (let line = 0; line < count; line++) start = text.indexOf('\n', start) + 1 || text.length;
  return text.slice(start);
}

async function eachRecord(
  body: Buffer,
  { line: headerLine, delimiter }: Header<string>,
  name: string,
  take: (line: number, record: string[]) => void,
): Promise<void> {
  let line = headerLine + 1;
  const parser = parse({
    delimiter,
    record_delimiter: '\n',
    trim: delimiter !== '\t',
    relax_column_count: true,
    max_record_size: CSV_LIMITS.rowBytes,
    on_record(record: string[], { lines }) {
      take(
        line,
        record.map((cell) => cell.trim()),
      );
      line = headerLine + lines + 1;
      return null;
    },
  });
  try {
    await Readable.from(chunksOf(body)).pipe(parser).toArray();
  } catch (error) {
    if (error instanceof HeraldError) throw rowError(name, line, error.message);
    if (!(error instanceof CsvError)) throw error;
    const tooLong = error.code === 'CSV_MAX_RECORD_SIZE';
    throw rowError(
      name,
      line,
      tooLong
        ? `the row is over ${CSV_LIMITS.rowBytes / 1024} KiB. Look for a quotation mark that is never closed.`
        : 'a quotation mark is stray or never closed. Quote the whole cell, and double each mark inside it.',
    );
  }
}

// The service goes on answering while a large file is read.
async function* chunksOf(body: Buffer): AsyncGenerator<Buffer> {
  for (let start = 0; start < body.length; start += CHUNK_BYTES) {
    yield body.subarray(start, start + CHUNK_BYTES);
    await breathe();
  }
}

function rowOf<Column extends string>(
  line: number,
  record: string[],
  header: Header<Column>,
): CsvRow<Column> {
  if (record.slice(header.headings.length).some((cell) => cell !== '')) {
    throw new HeraldError(
      'the row has more cells than there are headings. Give each column a heading, ' +
        `and quote any cell that holds ${JSON.stringify(header.delimiter)}.`,
    );
  }
  const row: CsvRow<Column> = { line, cells: {}, marked: [] };
  for (const [column, place] of header.places) {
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
