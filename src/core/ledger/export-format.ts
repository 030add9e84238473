import { writeCsv } from '../../text/csv/write.ts';
import { ENTRY_COLUMNS, type LedgerEntry } from './ledger.ts';

export type ExportFormat = 'csv' | 'jsonl';
export type ExportedEntry = Record<keyof LedgerEntry, string | number | Date | null>;

/** Ends an export that failed part-way. It is neither an entry nor JSON, so no reader takes the file for whole. */
export const CUT_OFF = 'INCOMPLETE: this export was cut off';

/** One piece of text per page. Nothing comes before the first page has been read. */
export async function* formatExport(
  pages: AsyncIterable<ExportedEntry[]>,
  format: ExportFormat,
): AsyncGenerator<string> {
  let header = true;
  for await (const entries of pages) {
    yield format === 'jsonl'
      ? entries.map((entry) => `${JSON.stringify(entry)}\n`).join('')
      : writeCsv(entries, { header, columns: ENTRY_COLUMNS.split(', ') });
    header = false;
  }
}

/** The entries of JSON Lines as one array, for people whose programs expect a plain JSON file. */
export async function* formatAsArray(pages: AsyncIterable<ExportedEntry[]>): AsyncGenerator<string> {
  let any = false;
  for await (const lines of formatExport(pages, 'jsonl')) {
    if (!lines) continue;
    yield `${any ? ',' : '['}\n${lines.trimEnd().replaceAll('\n', ',\n')}`;
    any = true;
  }
  yield any ? '\n]\n' : '[]\n';
}
