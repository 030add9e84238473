import { count } from '../text/count.ts';

export interface ReportOptions {
  json?: boolean;
}

export const JSON_FLAG = ['--json', 'print the result as JSON'] as const;

/** Prints a result as JSON or as the lines that `describe` makes of it. */
export function report<Result>(
  options: ReportOptions,
  result: Result,
  describe: (result: Result) => string[],
): void {
  const text = options.json ? JSON.stringify(result, null, 2) : describe(result).map(printable).join('\n');
  process.stdout.write(`${text}\n`);
}

/** Rows with their columns lined up. */
export function table(rows: (string | number | null | undefined)[][]): string[] {
  const cells = rows.map((row) =>
    row.map((cell) => (typeof cell === 'number' ? count(cell) : (cell ?? '-'))),
  );
  const widths: number[] = [];
  for (const row of cells)
    row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, cell.length)));
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

/** "3 sent, 1 failed", leaving out what is zero. */
export function tally(counts: Record<string, number>): string {
  const parts = Object.entries(counts).filter(([, value]) => value > 0);
  return parts.map(([name, value]) => `${count(value)} ${name.replaceAll('_', ' ')}`).join(', ') || 'none';
}

export function moment(iso: string | null): string | null {
  return iso && `${iso.slice(0, 19).replace('T', ' ')} UTC`;
}

// Users choose some of what is printed, and a control character could drive the terminal.
function printable(line: string): string {
  return line.replace(/[^\P{Cc}\t]/gu, '\uFFFD');
}
