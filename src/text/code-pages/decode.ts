// Reads a file that is not in Unicode, or says why it cannot be sure how.
import iconv from 'iconv-lite';
import { HeraldError } from '../../runtime/errors.ts';
import { NOT_A_CHARACTER } from './garbling.ts';
import { contradicts, guessCodePage, lineAt, type Evidence } from './guess.ts';
import { WESTERN_PAGE, writingOf, type Writing } from './languages.ts';

const MAX_QUOTED = 40;
const HEAD_BYTES = 64 * 1024;
export const SAVE_AS_UTF8 = 'Save it as plain text in UTF-8.';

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
  lacksLanguage = false;

  constructor(
    readonly line: number,
    cause: string,
    fix = SAVE_AS_UTF8,
  ) {
    super(`${cause}. ${fix}`);
  }
}

export function decodeLegacy(bytes: Buffer, name: string, hints: Hints): string {
  const declared = hints.markup ? declarationsIn(bytes) : {};
  const language = hints.language ?? declared.language;
  const writing = language === undefined ? undefined : writingOf(language);
  if (declared.charset) return decodeDeclared(bytes, name, declared.charset, writing);
  if (hasShiftSequence(bytes)) return decodeIso2022(bytes, name);

  const guess = guessCodePage(bytes, writing);
  const { page, line, rival } = guess;
  const reads = `line ${line} reads ${quote(guess)}`;
  const refuse = (cause: string): never => {
    throw Object.assign(new UnsureCodePage(line, `${name} ${cause}`), {
      lacksLanguage: language === undefined,
    });
  };
  if (rival) refuse(`is not in UTF-8, and ${reads} in ${page} but ${quote(rival)} in ${rival.page}`);
  if (guess.garbled && writing)
    refuse(`is not in UTF-8, and no code page for its language (${language}) fits: ${reads} in ${page}`);
  if (guess.garbled)
    refuse(
      `is neither Unicode nor ${WESTERN_PAGE}, judging by line ${line}, which would read ${quote(guess)}`,
    );

  const text = iconv.decode(bytes, page);
  refuseGaps(text, `${name} is not in UTF-8, and mostly but not all in ${page}`);
  const note = `${name} is not in UTF-8, and was read as ${page}: ${reads}. If that is wrong, save it in UTF-8.`;
  hints.onGuess?.(note, page);
  // Windows-1258 keeps tone marks apart from their letters, where a search for the word would miss it.
  return page === 'Windows-1258' ? text.normalize() : text;
}

/** ISO-2022 looks like ASCII, with escape sequences that switch to Japanese or Korean. */
export function hasShiftSequence(bytes: Buffer): boolean {
  return bytes.includes('\x1b$');
}

/** What an HTML or XML file says about itself. A Unicode charset is left out: the file has proved not to be in it. */
function declarationsIn(bytes: Buffer): { charset?: string; language?: string } {
  const head = bytes.toString('latin1', 0, HEAD_BYTES).replace(/<!--.*?(-->|$)/gs, '');
  const charset = /<(?:meta|\?xml)\s[^<>]{0,200}(?:charset|encoding)\s*=\s*["']?([\w:.-]+)/i.exec(head)?.[1];
  const language = /<html\b[^<>]{0,2000}[\s:]lang\s*=\s*["']?([a-z]{2}(?:-[a-z]{4})?)\b/i.exec(head)?.[1];
  return { charset: /^(utf|unicode)/i.test(charset ?? '') ? undefined : charset, language };
}

function decodeDeclared(bytes: Buffer, name: string, label: string, writing: Writing | undefined): string {
  const says = `${name} says that it is in ${label}`;
  const decoded = decodeAs(bytes, label);
  if (!decoded) throw new UnsureCodePage(1, `${says}, and cannot be read so`);
  const { text, page } = decoded;
  // Templates and old editors declare a Western charset whatever the page is saved in.
  const guess = writing && iconv.encodingExists(page) && guessCodePage(bytes, writing);
  if (guess && contradicts(bytes, page, guess.page, writing)) {
    const cause = `${says}, but reads better as ${guess.page}, in which line ${guess.line} has ${quote(guess)}`;
    throw new UnsureCodePage(guess.line, cause, 'Correct its charset, or save it in UTF-8.');
  }
  // Word writes the bullets of symbol fonts as private characters.
  refuseGaps(text.replace(/\p{Private_Use}/gu, ''), says);
  return text;
}

function decodeIso2022(bytes: Buffer, name: string): string {
  const text = decodeAs(bytes, 'iso-2022-jp')?.text;
  if (text !== undefined) return text;
  const line = lineAt(bytes.toString('latin1'), bytes.indexOf('\x1b$'));
  throw new UnsureCodePage(line, `${name} switches to another character set on line ${line}`);
}

function refuseGaps(text: string, context: string): void {
  const index = text.search(NOT_A_CHARACTER);
  if (index < 0) return;
  const line = lineAt(text, index);
  throw new UnsureCodePage(line, `${context}: line ${line} has a byte that means nothing there`);
}

/** Reads the bytes as a browser would. Undefined if the label is unknown, or the bytes are not valid in it. */
function decodeAs(bytes: Buffer, label: string): { text: string; page: string } | undefined {
  const decoder = browserDecoder(label);
  // Some releases of Node.js read Windows-1252 as Latin-1, which loses curly quotes and the euro sign.
  if (!decoder || decoder.encoding === 'windows-1252') {
    const page = decoder ? 'Windows-1252' : label;
    return iconv.encodingExists(page) ? { text: iconv.decode(bytes, page), page } : undefined;
  }
  try {
    return { text: decoder.decode(bytes), page: decoder.encoding };
  } catch {
    return undefined;
  }
}

function browserDecoder(label: string): InstanceType<typeof TextDecoder> | undefined {
  try {
    return new TextDecoder(label, { fatal: true });
  } catch {
    return undefined;
  }
}

function quote({ word }: Evidence): string {
  return `"${[...word.replace(/\p{Cc}/gu, '\uFFFD')].slice(0, MAX_QUOTED).join('')}"`;
}
