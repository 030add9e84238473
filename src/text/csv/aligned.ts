import { setImmediate } from 'node:timers/promises';

const RULE = /^[-+|:─┼├┤└┴┘ ]+$/;
const LINES_BETWEEN_PAUSES = 200;

/** Gets the line that a row starts on, and its trimmed cells. */
export type TakeRecord = (line: number, record: string[]) => void;

/** Whether a line is one that psql, sqlite3 or Markdown draws under a table's header or last row. */
export function isRule(line: string): boolean {
  return RULE.test(line) && /---|───/.test(line);
}

/** Reads the rows of a table that is drawn with bars, and so quotes nothing. */
export async function eachAlignedRecord(
  lines: string[],
  headerLine: number,
  take: TakeRecord,
): Promise<void> {
  const header = lines[headerLine - 1] ?? '';
  const bars = [...header.matchAll(/[|│]/g)].map(({ index }) => index);
  let unfinished: { line: number; record: string[] } | undefined;
  for (let line = headerLine + 1; line <= lines.length; line++) {
    if (line % LINES_BETWEEN_PAUSES === 0) await setImmediate();
    const text = lines[line - 1] ?? '';
    if (isRule(text)) continue;
    // Going by the header's bars keeps a bar in a value from splitting its cell.
    const linedUp = bars.every((at) => text[at] === header[at]);
    const cells = linedUp
      ? [-1, ...bars].map((at, place) => text.slice(at + 1, bars[place]))
      : text.split(/[|│]/);
    // psql puts + or ↵ at the edge of a cell that goes on in the next line.
    const continues = cells.map((cell, place) => place < bars.length && /^ .*[+↵]$/.test(cell));
    const record = cells.map(
      (cell, place) =>
        (unfinished?.record[place] ?? '') +
        (continues[place] ? `${cell.slice(0, -1).trim()}\n` : cell.trim()),
    );
    const start = unfinished?.line ?? line;
    unfinished = continues.includes(true) ? { line: start, record } : undefined;
    if (!unfinished) take(start, record);
  }
  if (unfinished) take(unfinished.line, unfinished.record);
}
