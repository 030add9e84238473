import type { Clock } from '../../../runtime/clock.ts';
import type { Config } from '../../../config/load.ts';
import type { Sql } from '../../../db/database.ts';
import { HeraldError } from '../../../runtime/errors.ts';
import {
  decodeDocument,
  MAX_LANGUAGES,
  versionsOf,
  type StoredVersion,
} from '../../../core/policies/index.ts';
import { asLanguage } from '../../../text/language-tag.ts';
import type { Form } from '../form.ts';
import { showStored, withTitle } from './documents.ts';
import { describeLanguage, languageCalled } from './languages.ts';
import { keptDocuments, type Manuscript, type Writing } from './manuscript.ts';
import { marksOf } from './meanwhile.ts';
import { nextVersion } from './next-version.ts';

export interface EditingParts {
  db: Sql;
  clock: Clock;
  config: Config;
}

const UNSET = { minor: false, allow_older: false, at: '', deadline: '', zone: '' };

export function newPolicy({ config }: EditingParts): Manuscript {
  const language = asLanguage(config.user_consent?.default_language ?? '') ?? 'en';
  const names = { policy: '', seen: '', version: '1.0', name: '', default_language: language };
  return { ...UNSET, ...names, documents: [blank(language)] };
}

/** The next version, with the text of `from`. `converted` tells that this text was a template. */
export async function newVersion(
  parts: EditingParts,
  history: StoredVersion[],
  from: StoredVersion,
): Promise<{ manuscript: Manuscript; converted: boolean }> {
  const { policy_id, name, default_language, languages } = from;
  const copies = [];
  for (const language of new Set([default_language, ...languages]))
    copies.push(await copyOf(parts, from, language));
  const last = from.state === 'replaced' ? (history.find(({ state }) => state === 'current') ?? from) : from;
  const taken = history.map(({ version }) => version);
  const version = nextVersion(last.version, taken, parts.clock(), taken[history.indexOf(last) + 1]);
  const documents = copies.map(({ writing }) => writing);
  return {
    manuscript: {
      ...UNSET,
      policy: policy_id,
      seen: marksOf(history),
      version,
      name,
      default_language,
      documents,
    },
    converted: copies.some(({ converted }) => converted),
  };
}

/**
 * Puts each chosen file in place of its language's text. One bad file does not keep the others out.
 * `onGuess` is told of each code page that had to be guessed.
 */
export function takeFiles(manuscript: Manuscript, form: Form, onGuess: (message: string) => void): void {
  const problems: string[] = [];
  for (const document of manuscript.documents) {
    const [file] = form.files(`file_${document.language}`);
    try {
      if (file)
        Object.assign(
          document,
          decodeDocument(file.name, () => file.bytes, { language: asLanguage(document.language), onGuess }),
        );
    } catch (error) {
      if (!(error instanceof HeraldError)) throw error;
      problems.push(`${describeLanguage(document.language).name}: ${error.message}`);
    }
  }
  if (problems.length > 0) throw new HeraldError(problems.join('\n'));
}

/** Adds the language of that name, with the text that it had here or in the last version. Answers its tag. */
export async function addLanguage(
  parts: EditingParts,
  manuscript: Manuscript,
  typed: string,
): Promise<string> {
  const present = (tag: string): Writing | undefined =>
    manuscript.documents.find((each) => each.language === tag);
  if (!typed) throw new HeraldError('Name the language to add, such as French.');
  const language = present(typed)?.language ?? languageCalled(typed);
  const known = present(language);
  if (known && !known.removed) return language;
  if (keptDocuments(manuscript).length >= MAX_LANGUAGES) {
    throw new HeraldError(`A version may have ${MAX_LANGUAGES} languages. Remove one first.`);
  }
  if (known) known.removed = false;
  else {
    const last = manuscript.seen ? (await versionsOf(parts.db, [manuscript.policy])).at(-1) : undefined;
    const copy = last?.languages.includes(language) ? await copyOf(parts, last, language) : undefined;
    manuscript.documents.push(copy?.writing ?? blank(language));
  }
  keepADefault(manuscript);
  return language;
}

export function removeLanguage(manuscript: Manuscript, language: string): void {
  const room = manuscript.documents.filter(({ removed }) => removed).length < MAX_LANGUAGES;
  manuscript.documents = manuscript.documents.flatMap((each) => {
    if (each.language !== language) return each;
    return room && (each.source + each.summary).trim() ? { ...each, removed: true } : [];
  });
  keepADefault(manuscript);
}

export function keepADefault(manuscript: Manuscript): void {
  const languages = keptDocuments(manuscript).map(({ language }) => language);
  if (!languages.includes(manuscript.default_language)) manuscript.default_language = languages[0] ?? '';
}

function blank(language: string): Writing {
  return { language, format: 'markdown', source: '', summary: '', removed: false };
}

/** A template comes back as the words that it shows to the public, since an upload is never run. */
async function copyOf(
  { db, clock }: EditingParts,
  from: StoredVersion,
  language: string,
): Promise<{ writing: Writing; converted: boolean }> {
  const shown = await showStored(db, from, language, clock());
  const { format } = shown.document;
  if (format !== 'template')
    return { writing: { ...blank(language), format, source: shown.source }, converted: false };
  const titled = /^\s*<h1\b/.test(shown.text.body) ? `${shown.text.body.trim()}\n` : withTitle(shown);
  const source = shown.text.shareable ? titled.replace(/\n(?:[ \t]*\n)+/g, '\n\n') : '';
  return { writing: { ...blank(language), format: 'html', source }, converted: true };
}
