import type { Config } from '../../../config/load.ts';
import type { AuditParts } from '../../../http/auditing.ts';
import { HeraldError } from '../../../runtime/errors.ts';
import {
  decodeDocument,
  MAX_LANGUAGES,
  versionsOf,
  type PublishParts,
  type StoredVersion,
} from '../../../core/policies/index.ts';
import { asLanguage } from '../../../text/language-tag.ts';
import type { Form } from '../form.ts';
import { renderStored, withTitle } from './documents.ts';
import { describeLanguage, languageCalled } from './languages.ts';
import { keptDocuments, type DraftForm, type TypedDocument } from './draft-form.ts';
import { fingerprintsOf } from './conflicts.ts';
import { nextVersion } from './next-version.ts';

export type PolicyParts = PublishParts & AuditParts & { config: Config };

const UNSET = { minor: false, allow_older: false, at: '', deadline: '', zone: '' };

export function newPolicy({ config }: PolicyParts): DraftForm {
  const language = asLanguage(config.user_consent?.default_language ?? '') ?? 'en';
  const names = { policy: '', seen: '', version: '1.0', name: '', default_language: language };
  return { ...UNSET, ...names, documents: [blank(language)] };
}

/** The next version, with the text of `from`. `converted` tells that this text was a template. */
export async function newVersion(
  parts: PolicyParts,
  history: StoredVersion[],
  from: StoredVersion,
): Promise<{ draft: DraftForm; converted: boolean }> {
  const { policy_id, name, default_language, languages } = from;
  const copies = [];
  for (const language of new Set([default_language, ...languages]))
    copies.push(await copyOf(parts, from, language));
  const last = from.state === 'replaced' ? (history.find(({ state }) => state === 'current') ?? from) : from;
  const taken = history.map(({ version }) => version);
  const version = nextVersion(last.version, taken, parts.clock(), taken[history.indexOf(last) + 1]);
  const names = { policy: policy_id, seen: fingerprintsOf(history), version, name, default_language };
  return {
    draft: { ...UNSET, ...names, documents: copies.map(({ typed }) => typed) },
    converted: copies.some(({ converted }) => converted),
  };
}

/**
 * Puts each chosen file in place of its language's text. One bad file does not keep the others out.
 * `onGuess` is told of each code page that had to be guessed.
 */
export function takeFiles(draft: DraftForm, form: Form, onGuess: (message: string) => void): void {
  const problems: string[] = [];
  for (const document of draft.documents) {
    const [file] = form.files(`file_${document.language}`);
    if (!file) continue;
    const hints = { language: asLanguage(document.language), onGuess };
    try {
      Object.assign(
        document,
        decodeDocument(file.name, () => file.bytes, hints),
      );
    } catch (error) {
      if (!(error instanceof HeraldError)) throw error;
      problems.push(`${describeLanguage(document.language).name}: ${error.message}`);
    }
  }
  if (problems.length > 0) throw new HeraldError(problems.join('\n'));
}

/** Adds the language of that name, with the text that it had here or in the last version. Returns its tag. */
export async function addLanguage(parts: PolicyParts, draft: DraftForm, name: string): Promise<string> {
  const present = (tag: string): TypedDocument | undefined =>
    draft.documents.find((each) => each.language === tag);
  if (!name) throw new HeraldError('Name the language to add, such as French.');
  const language = present(name)?.language ?? languageCalled(name);
  const known = present(language);
  if (known && !known.removed) return language;
  if (keptDocuments(draft).length >= MAX_LANGUAGES) {
    throw new HeraldError(`A version may have ${MAX_LANGUAGES} languages. Remove one first.`);
  }
  if (known) known.removed = false;
  else {
    const last = draft.seen ? (await versionsOf(parts.db, [draft.policy])).at(-1) : undefined;
    const copy = last?.languages.includes(language) ? await copyOf(parts, last, language) : undefined;
    draft.documents.push(copy?.typed ?? blank(language));
  }
  ensureDefaultLanguage(draft);
  return language;
}

/** Its text stays in the form, if there is any and there is room, so that it can be put back. */
export function removeLanguage(draft: DraftForm, language: string): void {
  const room = draft.documents.filter(({ removed }) => removed).length < MAX_LANGUAGES;
  draft.documents = draft.documents.flatMap((each) => {
    if (each.language !== language) return each;
    return room && (each.source + each.summary).trim() ? { ...each, removed: true } : [];
  });
  ensureDefaultLanguage(draft);
}

export function ensureDefaultLanguage(draft: DraftForm): void {
  const languages = keptDocuments(draft).map(({ language }) => language);
  if (!languages.includes(draft.default_language)) draft.default_language = languages[0] ?? '';
}

function blank(language: string): TypedDocument {
  return { language, format: 'markdown', source: '', summary: '', removed: false };
}

/** A template comes back as the words that it shows to the public, since an upload is never run. */
async function copyOf(
  { db, clock }: PolicyParts,
  from: StoredVersion,
  language: string,
): Promise<{ typed: TypedDocument; converted: boolean }> {
  const shown = await renderStored(db, from, language, clock());
  const { format } = shown.document;
  if (format !== 'template')
    return { typed: { ...blank(language), format, source: shown.source }, converted: false };
  const titled = /^\s*<h1\b/.test(shown.text.body) ? `${shown.text.body.trim()}\n` : withTitle(shown);
  const source = shown.text.shareable ? titled.replace(/\n(?:[ \t]*\n)+/g, '\n\n') : '';
  return { typed: { ...blank(language), format: 'html', source }, converted: true };
}
