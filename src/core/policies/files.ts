import { readdirSync, statSync } from 'node:fs';
import { basename, extname, join } from 'node:path';
import { codeOf, HeraldError } from '../../runtime/errors.ts';
import { decodeText, readTextFile } from '../../text/decode.ts';
import type { Hints } from '../../text/legacy-text.ts';
import { readFileUpTo } from '../../text/read-file.ts';
import { asLanguage } from '../../text/language-tag.ts';
import { MAX_DOCUMENT_BYTES, MAX_LANGUAGES } from './limits.ts';
import type { UploadedDocument } from './upload.ts';

const MARKDOWN = /\.(md|markdown)$/i;
const HTML = /\.x?html?$/i;
const SUMMARY = /\.summary\.(md|markdown|txt)$/i;
const OTHER_DOCUMENT = /\.(docx?|odt|pdf|rtf|pages|mht|mhtml|txt)$/i;
/** Hidden files, and the lock file that Word keeps beside an open document. */
const STRAY = /^(\.|~\$)/;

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
  return { documents: [readDocument(path, hintsFor(language ?? languageInName(path), warnings))], warnings };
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
    const code = codeOf(cause);
    const problem = code === 'ENOENT' ? 'does not exist' : `cannot be read (${code})`;
    throw new HeraldError(`${path} ${problem}. Check the path.`, { cause });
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
    if (!language) {
      warnings.push(
        `${join(folder, name)} is left out, because its name is not a language such as en or pt-BR.`,
      );
    } else if (found.has(language)) {
      throw new HeraldError(
        `${found.get(language)} and ${name} in ${folder} are both for ${language}. Remove one.`,
      );
    } else found.set(language, name);
  }

  // A published version cannot gain a language, so one that was meant must not be passed over.
  for (const name of names.filter((each) => OTHER_DOCUMENT.test(each))) {
    const language = knownLanguage(basename(name, extname(name)));
    if (language && !texts.has(language)) throw wrongKind(join(folder, name));
  }
  for (const [language, name] of summaries) {
    if (!texts.has(language)) {
      throw new HeraldError(
        `${join(folder, name)} has no document beside it. Add ${language}.md, or remove it.`,
      );
    }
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
    const summary = summaries.get(language);
    const hints = hintsFor(language, warnings);
    return {
      ...readDocument(join(folder, name), hints),
      summary: summary && readTextFile(join(folder, summary), { ...hints, maxBytes: MAX_DOCUMENT_BYTES }),
    };
  });
  return { documents, warnings };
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

function readDocument(path: string, hints: Hints): UploadedDocument {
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
  if (bytes.length > MAX_DOCUMENT_BYTES) {
    throw new HeraldError(
      `${name} is over ${MAX_DOCUMENT_BYTES / 2 ** 20} MiB. Link to images instead of embedding them.`,
      { status: 413 },
    );
  }
  const source = decodeText(bytes, name, { ...hints, markup: format === 'html' });
  if (source.trim() === '') throw new HeraldError(`${name} is empty. Write its text, or remove it.`);
  return { format, source };
}

function wrongKind(path: string): HeraldError {
  return new HeraldError(
    `${path} is not Markdown (.md) or HTML (.html). Save it as one of those: in Word, as "Web Page, Filtered"; ` +
      'plain text needs only the name .md.',
  );
}
