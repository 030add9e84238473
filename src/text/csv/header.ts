import { parse } from 'csv-parse/sync';
import { distance } from 'fastest-levenshtein';
import { HeraldError } from '../../runtime/errors.ts';
import { unmark } from './cell.ts';
import { CSV_LIMITS } from './limits.ts';

export const HEADER_WITHIN_LINES = 30;
const DELIMITERS = [',', ';', '\t', '|', '│'];
const DECLARED_DELIMITER = /^"?sep=([^\p{L}\d])/iu;
/** A historical localpart may hold spaces and delimiters. */
export const FULL_ID = /^@[^:]*:[\w.:[\]-]+$/;
/** A localpart of the kind that servers give out today. */
const USUAL_LOCALPART = /^(?=.*\p{Ll})[\p{Ll}\d._=/+-]+$/u;
/** A user id or an email address. */
const ADDRESS = /^\S*@\S+[.:]\S+$/;

export interface CsvShape<Column extends string> {
  /** Each column's other headings, the likeliest first. Case, spaces and punctuation do not count. */
  columns: Record<Column, string[]>;
  /** The first is the column that names a user. */
  required: [NoInfer<Column>, ...NoInfer<Column>[]];
  /** Lets the file be a plain list of users, with no header. */
  plainList?: boolean;
  /** Returns the places of columns that are none of `columns`, whatever their headings say. */
  setAside?: (headings: string[]) => number[];
  /** Lets a row have more cells than there are headings. The caller must look at them. */
  extraCells?: boolean;
}

export interface UserLine {
  user: string;
  line: number;
}

export interface Header<Column extends string> {
  /** The lines that it starts and ends on. 0 for a plain list. */
  line: number;
  lastLine: number;
  delimiter: string;
  headings: string[];
  places: Map<Column, number>;
  /** Words of the title or header that would be users if their line were a row. */
  passedOver: UserLine[];
}

type Candidate<Column extends string> = Omit<Header<Column>, 'passedOver'> & { userPlace: number };

/** Finds the header among a file's first lines, and with it the delimiter. */
export function findHeader<Column extends string>(
  lines: string[],
  shape: CsvShape<Column>,
  name: string,
): Header<Column> {
  const declared = DECLARED_DELIMITER.exec(lines[0] ?? '')?.[1];
  const candidates = lines
    .flatMap((_text, index) =>
      (declared ? [declared] : DELIMITERS).flatMap((each) => candidateAt(lines, index, each, shape) ?? []),
    )
    .filter((candidate) => !isListItem(candidate, lines));
  const [first] = candidates;
  if (first) {
    // A header comes before the first row, so later lines cannot take its place.
    const firstRow = lines.findIndex(
      (text, index) => index >= first.lastLine && isLikelyUser(userOn(text, first)),
    );
    const [header = first] = candidates
      .filter(({ line }) => firstRow < 0 || line <= firstRow + 1)
      .sort((left, right) => likelihood(right) - likelihood(left));
    checkHeadings(header, shape, `${name}, line ${header.line}`);
    return { ...header, passedOver: passedOver(header, lines, header.line > first.line) };
  }
  if (shape.plainList) {
    const [user] = shape.required;
    const delimiter = declared ?? delimiterOfList(lines);
    const line = declared ? 1 : 0;
    return { line, lastLine: line, delimiter, headings: [''], places: new Map([[user, 0]]), passedOver: [] };
  }
  throw new HeraldError(
    `${name} has no header in its first ${HEADER_WITHIN_LINES} lines. ` +
      `Add a row above the others that names the columns, among them ${shape.required.join(' and ')}.`,
  );
}

function delimiterOfList(lines: string[]): string {
  const within = (some: string[]) => (delimiter: string) => some.some((text) => text.includes(delimiter));
  const others = lines.filter((text) => !FULL_ID.test(text.trim()));
  // If only user ids hold a delimiter, it must not split them.
  return DELIMITERS.find(within(others)) ?? DELIMITERS.find((each) => !within(lines)(each)) ?? ',';
}

function candidateAt<Column extends string>(
  lines: string[],
  index: number,
  delimiter: string,
  shape: CsvShape<Column>,
): Candidate<Column> | undefined {
  const text = lines[index] ?? '';
  if (FULL_ID.test(text.trim())) return undefined;
  // A quoted heading, such as a form's question, may run over several lines.
  const headings = cellsOf(text.includes('"') ? lines.slice(index).join('\n') : text, delimiter);
  if (headings.some((heading) => ADDRESS.test(heading))) return undefined;
  const places = placesIn(headings, shape);
  const userPlace = places.get(shape.required[0]);
  if (userPlace === undefined || !shape.required.every((column) => places.has(column))) return undefined;
  const line = index + 1;
  const lastLine = line + headings.join('').split('\n').length - 1;
  return { line, lastLine, delimiter, headings: headings.map((each) => each.trim()), places, userPlace };
}

function isLikelyUser(cell: string): boolean {
  return FULL_ID.test(cell) || USUAL_LOCALPART.test(cell);
}

function isOneCell(cells: string[]): boolean {
  return cells.filter((cell) => cell.trim() !== '').length === 1;
}

/** In a list, a user called "name" or "user.name" is no heading, and must not make a title of those above. */
function isListItem(candidate: Candidate<string>, lines: string[]): boolean {
  const { line, headings, userPlace } = candidate;
  if (!isOneCell(headings)) return false;
  const heading = headings[userPlace] ?? '';
  if (USUAL_LOCALPART.test(heading) && /[.=/+]/.test(heading)) return true;
  return lines.slice(0, line - 1).some((text) => isLikelyUser(userOn(text, candidate)));
}

/** The more columns it names, the likelier. A title may well say "Users", but hardly "User ID". */
function likelihood({ places, headings, userPlace }: Candidate<string>): number {
  const namesId = keyOf(headings[userPlace] ?? '').endsWith('id');
  return places.size * 4 + (namesId ? 2 : 0) + (isOneCell(headings) ? 0 : 1);
}

/** The cell that would name the user, if this line were a row. */
function userOn(text: string, { delimiter, userPlace }: Candidate<string>): string {
  if (DECLARED_DELIMITER.test(text)) return '';
  const cells = FULL_ID.test(text.trim()) ? [text] : cellsOf(text, delimiter);
  return unmark((isOneCell(cells) ? cells.join('') : (cells[userPlace] ?? '')).trim());
}

function passedOver(header: Candidate<string>, lines: string[], hasOtherCandidate: boolean): UserLine[] {
  const { line, headings, places, userPlace } = header;
  const title = lines.slice(0, line - 1);
  const found = title.map((text, index) => ({ user: userOn(text, header), line: index + 1 }));
  if (places.size === 1) {
    if (hasOtherCandidate || isOneCell(headings)) found.push({ user: headings[userPlace] ?? '', line });
    // `ann,user` is a header only if ann is no account.
    if (userPlace > 0 && /^(user|name|account|login)s?$/.test(headings[userPlace] ?? ''))
      found.push({ user: headings[0] ?? '', line });
  }
  return found.filter(({ user }) => /^.{1,255}$/.test(user));
}

/** The cells of the first record in `text`, not trimmed. */
function cellsOf(text: string, delimiter: string): string[] {
  try {
    const options = {
      delimiter,
      trim: delimiter !== '\t',
      record_delimiter: '\n',
      relax_quotes: true,
      to: 1,
    };
    return parse(text.slice(0, CSV_LIMITS.rowBytes), options)[0] ?? [];
  } catch {
    // A title need not be valid CSV.
    return [];
  }
}

function placesIn<Column extends string>(headings: string[], shape: CsvShape<Column>): Map<Column, number> {
  const setAside = shape.setAside?.(headings) ?? [];
  const keys = headings.map((heading, place) => (setAside.includes(place) ? '' : keyOf(heading)));
  const places = new Map<Column, number>();
  for (const column of Object.keys(shape.columns) as Column[]) {
    const key = [column, ...shape.columns[column]].map(keyOf).find((each) => keys.includes(each));
    if (key !== undefined) places.set(column, keys.indexOf(key));
  }
  return places;
}

function checkHeadings(header: Candidate<string>, shape: CsvShape<string>, where: string): void {
  const used = [...header.places.values()];
  const usedKeys = used.map((place) => keyOf(header.headings[place] ?? ''));
  const absent = Object.keys(shape.columns).filter((column) => !header.places.has(column));
  const setAside = shape.setAside?.(header.headings) ?? [];
  for (const [place, heading] of header.headings.entries()) {
    if (used.includes(place) || setAside.includes(place)) continue;
    const key = keyOf(heading);
    if (usedKeys.includes(key))
      throw new HeraldError(`${where}: two columns are headed "${heading}". Remove one.`);
    const meant = absent.find((column) => column.length >= 6 && distance(key, keyOf(column)) <= 2);
    if (meant)
      throw new HeraldError(`${where}: is the column "${heading}" meant as ${meant}? Rename or remove it.`);
  }
}

/** The form in which headings are compared. */
export function keyOf(heading: string): string {
  // A user id is never a heading, whatever its letters spell.
  if (/^'?@/.test(heading)) return heading;
  const words = heading.toLowerCase().replace(/\(.{0,200}\)/g, '');
  // `user,name` is two headings that were read with the wrong delimiter, and not "username".
  if (DELIMITERS.some((delimiter) => words.includes(delimiter))) return words;
  return words.replace(/[^\p{L}\d]/gu, '');
}
