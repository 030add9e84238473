import { isAscii, isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { HeraldError } from '../runtime/errors.ts';
import { lineAt } from './code-pages/guess.ts';
import { WESTERN_PAGE } from './code-pages/languages.ts';
import {
  decodeLegacy,
  hasShiftSequence,
  SAVE_AS_UTF8,
  UnsureCodePage,
  type Hints,
} from './code-pages/decode.ts';
import { readFileUpTo } from './read-file.ts';

export const MAX_TEXT_BYTES = 16 * 1024 * 1024;

// UTF-32LE comes first because its mark starts with that of UTF-16LE.
const BYTE_ORDER_MARKS = [
  { start: '\xff\xfe\0\0', encoding: 'utf-32le' },
  { start: '\0\0\xfe\xff', encoding: 'utf-32be' },
  { start: '\xff\xfe', encoding: 'utf-16le' },
  { start: '\xfe\xff', encoding: 'utf-16be' },
] as const;

const DOCUMENT_FORMATS = [
  { start: '%PDF-', kind: 'a PDF' },
  { start: 'PK\x03\x04', kind: 'a word processor document, spreadsheet or ZIP archive' },
  { start: '\xd0\xcf\x11\xe0', kind: 'a Word or Excel document' },
  { start: '{\\rtf', kind: 'a rich text (RTF) document' },
];

// eslint-disable-next-line no-control-regex -- control characters are what tells binary data from text
const CONTROL_CHARACTER = /[\0-\x08\x0e-\x1a\x1c-\x1f]/;

export type Decoded = { text: string; doubt?: UnsureCodePage };

/** Reads a text file in whatever encoding it was saved. See `decodeText`. */
export function readTextFile(path: string, options: Hints & { maxBytes?: number } = {}): string {
  return decodeText(readFileUpTo(path, options.maxBytes ?? MAX_TEXT_BYTES), path, options);
}

/** As `decodeText`, but a file whose code page is not sure is read as Windows-1252 if it can be. */
export function decodeOrDoubt(bytes: Buffer, name: string, hints: Hints): Decoded {
  try {
    return { text: decodeText(bytes, name, hints) };
  } catch (error) {
    const text = error instanceof UnsureCodePage ? asWestern(bytes) : undefined;
    if (text === undefined) throw error;
    return { text: normaliseText(text), doubt: error as UnsureCodePage };
  }
}

/**
 * Decodes to text with no byte-order mark and `\n` line ends. `name` is for errors. A file that is not Unicode
 * must be in a code page of its language, or in Windows-1252 if it has none.
 */
export function decodeText(bytes: Uint8Array, name: string, hints: Hints = {}): string {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const head = buffer.toString('latin1', 0, 8);
  const format = DOCUMENT_FORMATS.find(({ start }) => head.startsWith(start));
  if (format) throw unreadable(name, `is ${format.kind}, not plain text`);

  const wide =
    BYTE_ORDER_MARKS.find(({ start }) => head.startsWith(start))?.encoding ?? unmarkedUtf16(buffer);
  return normaliseText(wide ? decodeUtf16Or32(buffer, wide, name) : decodeUtf8OrLegacy(buffer, name, hints));
}

/** Removes a byte-order mark, and makes every line end `\n`. */
export function normaliseText(text: string): string {
  return text.replace(/^\uFEFF+/, '').replace(/\r\n?/g, '\n');
}

/** The file as Windows-1252, unless it is plainly not. This is how the first release read every such file. */
function asWestern(bytes: Buffer): string | undefined {
  const text = iconv.decode(bytes, WESTERN_PAGE);
  // Western text has its accents one or two at a time, and other scripts read as long, varied runs of them.
  const runs = text.match(/[\xa1-\uFFFC]{4,}/g) ?? [];
  return text.includes('\uFFFD') || runs.some((run) => new Set(run).size >= 4) ? undefined : text;
}

// In UTF-16 every space, digit and line end has a zero byte, always on the same side.
function unmarkedUtf16(buffer: Buffer): 'utf-16le' | 'utf-16be' | undefined {
  // UTF-8 with a stray NUL must be refused, not read as Chinese.
  if (buffer.length % 2 !== 0 || (isUtf8(buffer) && !isAscii(buffer))) return undefined;
  const sample = buffer.subarray(0, 8192);
  const even = sample.filter((byte, index) => byte === 0 && index % 2 === 0).length;
  const odd = sample.filter((byte, index) => byte === 0 && index % 2 === 1).length;
  if (Math.max(even, odd) < sample.length / 100) return undefined;
  if (odd > even * 4 && /[\n ]|^[ -~]+$/.test(iconv.decode(sample, 'utf-16le'))) return 'utf-16le';
  if (even > odd * 4 && /[\n ]|^[ -~]+$/.test(iconv.decode(sample, 'utf-16be'))) return 'utf-16be';
  return undefined;
}

function decodeUtf16Or32(buffer: Buffer, encoding: `utf-${16 | 32}${'le' | 'be'}`, name: string): string {
  const text = iconv.decode(buffer, encoding);
  refuseBinary(text, name);
  const unitBytes = encoding.startsWith('utf-16') ? 2 : 4;
  if (buffer.length % unitBytes !== 0 || /\p{Surrogate}/u.test(text)) {
    throw unreadable(name, `is damaged or cut short: it is not valid ${encoding.toUpperCase()}`);
  }
  return text;
}

function decodeUtf8OrLegacy(buffer: Buffer, name: string, hints: Hints): string {
  const utf8 = buffer.toString('utf8');
  refuseBinary(utf8, name);
  // A declared charset does not count here: an editor that converts a file leaves the old one in it.
  if (isUtf8(buffer))
    return isAscii(buffer) && hasShiftSequence(buffer) ? decodeLegacy(buffer, name, hints) : utf8;

  // Reading mostly good UTF-8 in a code page would garble every accent in it.
  const bad = utf8.length - utf8.replaceAll('\uFFFD', '').length;
  const good = utf8.length - utf8.replace(/[\x80-\uFFFC]/g, '').length;
  if (utf8.startsWith('\uFEFF') || good > bad) {
    const line = lineAt(utf8, utf8.indexOf('\uFFFD'));
    throw unreadable(name, `mixes UTF-8 with another encoding on line ${line}`);
  }
  return decodeLegacy(buffer, name, hints);
}

function refuseBinary(text: string, name: string): void {
  const index = text.search(CONTROL_CHARACTER);
  if (index >= 0) throw unreadable(name, `is not text: line ${lineAt(text, index)} holds binary data`);
}

function unreadable(name: string, cause: string): HeraldError {
  return new HeraldError(`${name} ${cause}. ${SAVE_AS_UTF8}`);
}
