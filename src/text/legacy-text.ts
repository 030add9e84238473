// Reads a file that is not in Unicode, or says why it cannot be sure how.
import iconv from 'iconv-lite';
import { HeraldError } from '../runtime/errors.ts';
import { contradicts, guessCodePage, type Evidence } from './code-page.ts';
import { declarationsIn, decodeAs, type Declarations } from './declared-charset.ts';
import { NOT_A_CHARACTER } from './garbling.ts';
import { WESTERN_PAGE, writingOf, type Writing } from './languages.ts';

const MAX_QUOTED = 40;
const FIX = 'Save it as plain text in UTF-8';

export interface Hints {
  /** A valid language tag. */
  language?: string;
  /** Whether it is HTML or XML, which can declare its charset and language. */
  markup?: boolean;
  /** Told which code page was used, when that was a guess. */
  onGuess?: (message: string, page: string) => void;
}

/** The file may be in more than one code page, or in none that was tried. */
export class UnsureCodePage extends HeraldError {
  /** Whether knowing the file's language might settle it. */
  readonly lacksLanguage: boolean;

  constructor(
    name: string,
    cause: string,
    readonly line: number,
    { fix = FIX, lacksLanguage = false }: { fix?: string; lacksLanguage?: boolean } = {},
  ) {
    super(`${name} ${cause}. ${fix}.`);
    this.lacksLanguage = lacksLanguage;
  }
}

export function decodeLegacy(bytes: Buffer, name: string, hints: Hints): string {
  const declared: Declarations = hints.markup ? declarationsIn(bytes) : {};
  const language = hints.language ?? declared.language;
  const writing = language === undefined ? undefined : writingOf(language);
  if (declared.charset) return decodeDeclared(bytes, name, declared.charset, writing);
  if (hasShiftSequence(bytes)) return decodeShifting(bytes, name);

  const guess = guessCodePage(bytes, writing);
  const line = lineOf(bytes, guess);
  const reads = `line ${line} reads ${quote(guess)}`;
  if (guess.verdict === 'ambiguous') {
    const { rival } = guess;
    const cause = `is not in UTF-8, and ${reads} in ${guess.page} but ${quote(rival)} in ${rival.page}`;
    throw new UnsureCodePage(name, cause, line, { lacksLanguage: language === undefined });
  }
  if (guess.verdict === 'garbled') {
    const cause = writing
      ? `is not in UTF-8, and no code page for its language (${language}) fits: ${reads} in ${guess.page}`
      : `is neither Unicode nor ${WESTERN_PAGE}, judging by line ${line}, which would read ${quote(guess)}`;
    throw new UnsureCodePage(name, cause, line, { lacksLanguage: language === undefined });
  }

  const text = withTonesJoined(iconv.decode(bytes, guess.page), guess.page);
  refuseGaps(text, name, `is not in UTF-8, and mostly but not all in ${guess.page}`);
  hints.onGuess?.(
    `${name} is not in UTF-8, and was read as ${guess.page}: ${reads}. If that is wrong, save it in UTF-8.`,
    guess.page,
  );
  return text;
}

/** ISO-2022 looks like ASCII, with escape sequences that switch to Japanese or Korean. */
export function hasShiftSequence(bytes: Buffer): boolean {
  return bytes.includes('\x1b$');
}

/** The file as Windows-1252, unless it is plainly not. For files that must go on being read as they were. */
export function asWestern(bytes: Buffer): string | undefined {
  const text = iconv.decode(bytes, WESTERN_PAGE);
  // Western text has its accents one or two at a time, and other scripts read as long, varied runs of them.
  const runs = text.match(/[\xa1-\uFFFC]{4,}/g) ?? [];
  return text.includes('\uFFFD') || runs.some((run) => new Set(run).size >= 4) ? undefined : text;
}

export function lineAt(text: string, index: number): number {
  return text.slice(0, index).split(/\r\n?|\n/).length;
}

function decodeDeclared(bytes: Buffer, name: string, label: string, writing: Writing | undefined): string {
  const says = `says that it is in ${label}`;
  const { text, page } = decodeAs(bytes, label) ?? {};
  if (text === undefined || page === undefined)
    throw new UnsureCodePage(name, `${says}, and cannot be read so`, 1);
  // Templates and old editors declare a Western charset whatever the page is saved in.
  const guess = writing && iconv.encodingExists(page) && guessCodePage(bytes, writing);
  if (guess && contradicts(bytes, page, guess.page, writing)) {
    const line = lineOf(bytes, guess);
    const cause = `${says}, but reads better as ${guess.page}, in which line ${line} has ${quote(guess)}`;
    throw new UnsureCodePage(name, cause, line, { fix: 'Correct its charset, or save it in UTF-8' });
  }
  // Word writes the bullets of symbol fonts as private characters.
  refuseGaps(text.replace(/\p{Private_Use}/gu, ''), name, says);
  return text;
}

function decodeShifting(bytes: Buffer, name: string): string {
  const text = decodeAs(bytes, 'iso-2022-jp')?.text;
  if (text !== undefined) return text;
  const line = lineAt(bytes.toString('latin1'), bytes.indexOf('\x1b$'));
  throw new UnsureCodePage(name, `switches to another character set on line ${line}`, line);
}

function refuseGaps(text: string, name: string, context: string): void {
  const index = text.search(NOT_A_CHARACTER);
  if (index < 0) return;
  const line = lineAt(text, index);
  throw new UnsureCodePage(name, `${context}: line ${line} has a byte that means nothing there`, line);
}

// Windows-1258 keeps tone marks apart from their letters, where a search for the word would miss it.
function withTonesJoined(text: string, page: string): string {
  return page === 'Windows-1258' ? text.normalize() : text;
}

function lineOf(bytes: Buffer, { offset }: Evidence): number {
  return lineAt(bytes.toString('latin1', 0, offset), offset);
}

function quote({ word }: Pick<Evidence, 'word'>): string {
  return `"${[...word.replace(/\p{Cc}/gu, '\uFFFD')].slice(0, MAX_QUOTED).join('')}"`;
}
