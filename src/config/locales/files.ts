// Finds and reads translation files, each named for its language.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { closest } from 'fastest-levenshtein';
import type { IntlMessageFormat } from 'intl-messageformat';
import { printParseErrorCode, visit } from 'jsonc-parser';
import { codeOf, HeraldError, messageOf } from '../../runtime/errors.ts';
import { readTextFile } from '../../text/decode.ts';
import { asLanguage } from '../../text/language-tag.ts';
import { compileMessage } from './message.ts';
import { problemsError } from '../problems.ts';

const MAX_FILE_BYTES = 256 * 1024;
const MAX_DEPTH = 8;
// Also the names that an editor or a habit gives a translation by mistake, which must not be passed over.
const TRANSLATION = /^[^.].*\.json(\.txt)?$|^[a-z]{2}([-_]\w+)?\.(jsonc|json5|ya?ml|po|txt)$/i;

export interface LocaleFile {
  language: string;
  messages: Map<string, IntlMessageFormat>;
}

type Entries = Map<string, { text: string; line: number }>;

/** Returns Herald's files, then the admin's. Herald's en.json says which keys and placeholders exist. */
export function readLocaleFiles(
  ownFolder: string,
  adminFolder: string | undefined,
): { files: LocaleFile[]; warnings: string[] } {
  const problems: string[] = [];
  const warnings: string[] = [];
  const read = (path: string, language: string): Entries => {
    const onGuess = (warning: string): void => void warnings.push(warning);
    return parse(readTextFile(path, { maxBytes: MAX_FILE_BYTES, language, onGuess }), path);
  };
  /** Notes a failure and goes on, so that one run reports everything. */
  const attempt = <Result>(step: () => Result[], where = ''): Result[] => {
    try {
      return step();
    } catch (error) {
      if (!(error instanceof HeraldError)) throw error;
      problems.push(where + messageOf(error));
      return [];
    }
  };

  const english = read(join(ownFolder, 'en.json'), 'en');
  const compile = (key: string, text: string, language: string): [string, IntlMessageFormat][] => {
    const original = english.get(key)?.text;
    if (original === undefined)
      throw new HeraldError(`is not a known key. Did you mean ${closest(key, [...english.keys()])}?`);
    // Translation tools save what is not yet translated as empty text, and a link must never lose its label.
    return /^[\s\p{Cf}]*$/u.test(text) ? [] : [[key, compileMessage(text, language, original)]];
  };
  const readFile = (path: string, language: string): LocaleFile => {
    const messages = [...read(path, language)].flatMap(([key, { text, line }]) =>
      attempt(() => compile(key, text, language), `${path}:${line}: ${key}: `),
    );
    return { language, messages: new Map(messages) };
  };
  const files = [ownFolder, ...(adminFolder ? [adminFolder] : [])]
    .flatMap((folder) => attempt(() => [...pathsByLanguage(folder)]))
    .flatMap(([language, path]) => attempt(() => [readFile(path, language)]));
  if (problems.length > 0) throw problemsError(problems);
  return { files, warnings };
}

function pathsByLanguage(folder: string): Map<string, string> {
  const paths = new Map<string, string>();
  for (const name of namesIn(folder).filter((each) => TRANSLATION.test(each))) {
    const path = join(folder, name);
    const language = /\.json$/i.test(name) && asLanguage(name.slice(0, -'.json'.length));
    if (!language)
      throw new HeraldError(`${path} must be named like fr.json or pt-BR.json. Rename or move it.`);
    if (paths.has(language))
      throw new HeraldError(`${paths.get(language)} and ${path} are both for ${language}. Keep one.`);
    paths.set(language, path);
  }
  return paths;
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder).sort();
  } catch (error) {
    throw new HeraldError(`${folder} cannot be read (${codeOf(error)}). Check its owner and mode.`);
  }
}

/** Reads each text with its line. Nested objects give dotted keys. Comments and a last comma are allowed. */
function parse(source: string, path: string): Entries {
  const entries: Entries = new Map();
  const refuse = (row: number, cause: string): never => {
    throw new HeraldError(`${path}:${row + 1}: ${cause}`);
  };
  const notText = (row: number, keys: unknown[]): never =>
    refuse(row, keys.length ? `${keys.join('.')}: must be text in double quotes.` : 'must start with {.');
  visit(
    source,
    {
      onLiteralValue(text: unknown, _offset, _length, row, _column, keys): void {
        if (typeof text !== 'string' || keys().length === 0) return notText(row, keys());
        const key = keys().join('.');
        if (entries.has(key)) refuse(row, `${key}: is also on line ${entries.get(key)?.line}. Keep one.`);
        entries.set(key, { text, line: row + 1 });
      },
      onArrayBegin: (_offset, _length, row, _column, keys) => notText(row, keys()),
      onObjectBegin(_offset, _length, row, _column, keys): void {
        if (keys().length >= MAX_DEPTH) refuse(row, `is nested more than ${MAX_DEPTH} levels deep.`);
      },
      onError(code, _offset, _length, row, column): void {
        const cause = printParseErrorCode(code).replace(/\B[A-Z]/g, ' $&');
        const fix = 'Write each entry like "key": "text", with straight quotes and a comma between entries.';
        refuse(row, `is not JSON: ${cause.toLowerCase()} at column ${column + 1}. ${fix}`);
      },
    },
    { allowTrailingComma: true },
  );
  return entries;
}
