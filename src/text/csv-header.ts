import { parse } from 'csv-parse/sync';
import { distance } from 'fastest-levenshtein';
import { HeraldError } from '../errors.ts';

export const HEADER_WITHIN_LINES = 30;
const DELIMITERS = [',', ';', '\t', '|'];

export interface CsvShape<Column extends string> {
  /** Each column's other headings, the likeliest first. Case, spaces and punctuation do not count. */
  columns: Record<Column, string[]>;
  required: NoInfer<Column>[];
  /** Lets the file be a plain list of the first required column, with no header. */
  plainList?: boolean;
}

export interface Header<Column extends string> {
  /** 0 for a plain list. */
  line: number;
  delimiter: string;
  headings: string[];
  places: Map<Column, number>;
}

/** Finds the header among a file's first lines, and with it the delimiter. */
export function findHeader<Column extends string>(
  lines: string[],
  shape: CsvShape<Column>,
  name: string,
): Header<Column> {
  const declared = /^"?sep=(.)/i.exec(lines[0] ?? '')?.[1];
  const candidates = lines.flatMap((text, index) =>
    (declared ? [declared] : DELIMITERS).map((delimiter) => {
      const headings = cellsOf(text, delimiter);
      return { line: index + 1, delimiter, headings, places: placesIn(headings, shape) };
    }),
  );
  const [header] = candidates
    .filter(({ places }) => shape.required.every((column) => places.has(column)))
    .filter((candidate) => !isListItem(candidate, lines))
    .sort(
      (left, right) => right.places.size - left.places.size || left.headings.length - right.headings.length,
    );
  if (header) {
    checkHeadings(header, shape, `${name}, line ${header.line}`);
    return header;
  }
  const [first] = shape.required;
  if (shape.plainList && first) {
    const delimiter = declared ?? DELIMITERS.find((each) => lines.some((text) => text.includes(each))) ?? ',';
    return { line: declared ? 1 : 0, delimiter, headings: [first], places: new Map([[first, 0]]) };
  }
  throw new HeraldError(
    `${name} has no header in its first ${HEADER_WITHIN_LINES} lines. ` +
      `Add a row that names the columns, among them ${shape.required.join(' and ')}.`,
  );
}

/** In a plain list, an item that happens to be "user" must not make a title of the items above it. */
function isListItem({ line, headings }: Header<string>, lines: string[]): boolean {
  const above = lines.slice(0, line - 1).map((text) => text.trim());
  return (
    headings.length === 1 &&
    /^[a-z]+$/.test(headings[0] ?? '') &&
    above.some((text) => /^\S+$/.test(text) && !/^"?sep=/i.test(text))
  );
}

function cellsOf(line: string, delimiter: string): string[] {
  try {
    const [cells = []] = parse(line.slice(0, 10_000), { delimiter, trim: delimiter !== '\t' });
    return cells.map((cell) => cell.trim());
  } catch {
    // A title need not be valid CSV.
    return [];
  }
}

function placesIn<Column extends string>(headings: string[], shape: CsvShape<Column>): Map<Column, number> {
  const keys = headings.map(keyOf);
  const places = new Map<Column, number>();
  for (const column of Object.keys(shape.columns) as Column[]) {
    const place = [column, ...shape.columns[column]]
      .map((heading) => keys.indexOf(keyOf(heading)))
      .find((index) => index >= 0);
    if (place !== undefined) places.set(column, place);
  }
  return places;
}

function checkHeadings<Column extends string>(
  header: Header<Column>,
  shape: CsvShape<Column>,
  where: string,
): void {
  const used = [...header.places.values()];
  const usedKeys = used.map((place) => keyOf(header.headings[place] ?? ''));
  const absent = (Object.keys(shape.columns) as Column[]).filter((column) => !header.places.has(column));
  for (const [place, heading] of header.headings.entries()) {
    if (used.includes(place)) continue;
    const key = keyOf(heading);
    if (usedKeys.includes(key))
      throw new HeraldError(`${where}: two columns are headed "${heading}". Remove one.`);
    const meant = absent.find((column) => column.length >= 6 && distance(key, keyOf(column)) <= 2);
    if (meant)
      throw new HeraldError(`${where}: is the column "${heading}" meant as ${meant}? Rename or remove it.`);
  }
}

function keyOf(heading: string): string {
  // A user id is never a heading, whatever its letters spell.
  if (/^'?@/.test(heading)) return heading;
  return heading.toLowerCase().replace(/\(.*\)|[^\p{L}\d]/gu, '');
}
