import { readdirSync, statSync } from 'node:fs';
import { basename, extname, join } from 'node:path';
import { HeraldError } from '../../../runtime/errors.ts';
import type { Hints } from '../../../text/code-pages/decode.ts';
import { decodeText, readTextFile } from '../../../text/decode.ts';
import { asLanguage } from '../../../text/language-tag.ts';
import { cannotRead, formatSize, readFileUpTo } from '../../../text/read-file.ts';
import { MAX_DOCUMENT_BYTES, MAX_LANGUAGES, tooLarge, type UploadedDocument } from './upload.ts';

const MARKDOWN = /\.(md|markdown)$/i;
const HTML = /\.x?html?$/i;
const SUMMARY = /\.summary\.(md|markdown|txt)$/i;
const OTHER_DOCUMENT = /\.(docx?|odt|pdf|rtf|pages|mht|mhtml|txt)$/i;
/** Hidden files, and the lock file that Word keeps beside an open document. */
const STRAY = /^(\.|~\$)/;
const NOT_A_LANGUAGE = 'is left out, because its name is not a language such as en or pt-BR.';

const LANGUAGE_NAMES = new Intl.DisplayNames('en', { type: 'language', fallback: 'none' });

export interface PolicyFiles {
  documents: UploadedDocument[];
  warnings: string[];
}

/** Reads one document, in `language` if given, or a folder with one for each language. */
export function readPolicyFiles(path: string, language?: string): PolicyFiles {
  const names = namesIn(path);
  if (names) return readFolder(path, names);
  const warnings: string[] = [];
  const document = readDocumentFile(path, hintsFor(language ?? languageInName(path), warnings));
  return { documents: [document], warnings };
}

/** The language of a single file such as `fr.md`. */
export function languageInName(path: string): string | undefined {
  // Three letters could be anything: tos.md, aup.md, new.md.
  const stem = basename(path, extname(path));
  return /^[a-z]{2}([-_]|$)/i.test(stem) ? knownLanguage(stem) : undefined;
}

/** Undefined for a file. */
function namesIn(path: string): string[] | undefined {
  try {
    return statSync(path).isDirectory() ? readdirSync(path).sort() : undefined;
  } catch (cause) {
    throw cannotRead(path, cause);
  }
}

function readFolder(folder: string, all: string[]): PolicyFiles {
  const names = all.filter((name) => !STRAY.test(name));
  const warnings: string[] = [];
  const texts = new Map<string, string>();
  const summaries = new Map<string, string>();
  for (const name of names.filter((each) => [MARKDOWN, HTML, SUMMARY].some((kind) => kind.test(each)))) {
    const found = SUMMARY.test(name) ? summaries : texts;
    const language = knownLanguage(name.replace(/(\.summary)?\.\w+$/i, ''));
    if (language) addOnlyFile(found, language, name, folder);
    else warnings.push(`${join(folder, name)} ${NOT_A_LANGUAGE}`);
  }

  // A published version cannot gain a language, so one that was meant must not be passed over.
  for (const name of names.filter((each) => OTHER_DOCUMENT.test(each))) {
    const language = knownLanguage(basename(name, extname(name)));
    if (language && !texts.has(language)) throw wrongKind(join(folder, name));
  }
  for (const [language, name] of summaries) {
    const path = join(folder, name);
    if (!texts.has(language))
      throw new HeraldError(`${path} has no document beside it. Add ${language}.md, or remove it.`);
  }
  if (texts.size === 0) {
    throw new HeraldError(
      `${folder} has no file named for a language, such as en.md or fr.html. Add one, or name a file.`,
    );
  }
  if (texts.size > MAX_LANGUAGES) {
    throw new HeraldError(`${folder} has ${texts.size} languages, and a version may have ${MAX_LANGUAGES}.`);
  }

  const documents = [...texts].map(([language, name]) => {
    const hints = { ...hintsFor(language, warnings), maxBytes: MAX_DOCUMENT_BYTES };
    const [document, summary] = [readDocumentFile(join(folder, name), hints), summaries.get(language)];
    return { ...document, summary: summary && readTextFile(join(folder, summary), hints) };
  });
  return { documents, warnings };
}

/** Records a language's file, and refuses a second one. */
export function addOnlyFile(
  files: Map<string, string>,
  language: string,
  name: string,
  folder: string,
): void {
  const other = files.get(language);
  if (other) throw new HeraldError(`${other} and ${name} in ${folder} are both for ${language}. Remove one.`);
  files.set(language, name);
}

export function requireText(source: string, name: string): string {
  if (source.trim() === '') throw new HeraldError(`${name} is empty. Write its text, or remove it.`);
  return source;
}

function knownLanguage(text: string): string | undefined {
  const language = asLanguage(text);
  if (!language) return undefined;
  const { language: base, script, region } = new Intl.Locale(language);
  // The grammar would also take "en-draft" and "my-policy".
  const plain = [base, script, region].filter(Boolean).join('-') === language;
  return plain && LANGUAGE_NAMES.of(language) ? language : undefined;
}

function hintsFor(language: string | undefined, warnings: string[]): Hints {
  return { language, onGuess: (message) => warnings.push(message) };
}

function readDocumentFile(path: string, hints: Hints): UploadedDocument {
  const read = (): Buffer => readFileUpTo(path, MAX_DOCUMENT_BYTES);
  return { language: hints.language, ...decodeDocument(path, read, hints) };
}

/** The text of a document's file, from a disk or a browser. It is read only if its name is of the right kind. */
export function decodeDocument(
  name: string,
  read: () => Buffer,
  hints: Hints,
): Pick<UploadedDocument, 'format' | 'source'> {
  if (!MARKDOWN.test(name) && !HTML.test(name)) throw wrongKind(name);
  const format = HTML.test(name) ? 'html' : 'markdown';
  const bytes = read();
  if (bytes.length > MAX_DOCUMENT_BYTES) throw tooLarge(name, formatSize(MAX_DOCUMENT_BYTES));
  const source = decodeText(bytes, name, { ...hints, markup: format === 'html' });
  return { format, source: requireText(source, name) };
}

function wrongKind(path: string): HeraldError {
  return new HeraldError(
    `${path} is not Markdown (.md) or HTML (.html). Save it as one of those: in Word, as "Web Page, Filtered"; ` +
      'plain text needs only the name .md.',
  );
}
