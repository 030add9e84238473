import { stringify } from 'csv-stringify/sync';
import { markAsText } from './cell.ts';

/** Rows as CSV that is safe to open in a spreadsheet. */
export function writeCsv(rows: object[], options: { columns: string[]; header: boolean }): string {
  return stringify(rows, {
    ...options,
    record_delimiter: 'windows',
    quoted_match: /[;\t\n]/,
    cast: { string: markAsText, date: (date) => date.toISOString() },
  });
}
