import { setImmediate as breathe } from 'node:timers/promises';

const RULE = /^[-+|:─┼├┤└┴┘ ]+$/;
const LINES_PER_TURN = 200;

/** Whether a line is one that psql, sqlite3 or Markdown draws under a table's header or last row. */
export function isRule(line: string): boolean {
  return RULE.test(line) && /---|───/.test(line);
}

/** Reads the rows of a table that is drawn with bars, and so quotes nothing. `take` gets each row's first line. */
export async function eachAlignedRecord(
  lines: string[],
  headerLine: number,
  take: (line: number, record: string[]) => void,
): Promise<void> {
  const header = lines[headerLine - 1] ?? '';
  const bars = [...header.matchAll(/[|│]/g)].map(({ index }) => index);
  let unfinished: { line: number; record: string[] } | undefined;
  for (let line = headerLine + 1; line <= lines.length; line++) {
    if (line % LINES_PER_TURN === 0) await breathe();
    const text = lines[line - 1] ?? '';
    if (isRule(text)) continue;
    // Going by the header's bars keeps a bar in a value from splitting its cell.
    const linedUp = bars.every((at) => text[at] === header[at]);
    const cells = linedUp
      ? [-1, ...bars].map((at, place) => text.slice(at + 1, bars[place]))
      : text.split(/[|│]/);
    // psql puts + or ↵ at the edge of a cell that goes on in the next line.
    const goesOn = cells.map((cell, place) => place < bars.length && /^ .*[+↵]$/.test(cell));
    const record = cells.map(
      (cell, place) =>
        (unfinished?.record[place] ?? '') + (goesOn[place] ? `${cell.slice(0, -1).trim()}\n` : cell.trim()),
    );
    const start = unfinished?.line ?? line;
    unfinished = goesOn.includes(true) ? { line: start, record } : undefined;
    if (!unfinished) take(start, record);
  }
  if (unfinished) take(unfinished.line, unfinished.record);
}
