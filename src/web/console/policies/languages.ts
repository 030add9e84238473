import { HeraldError } from '../../../runtime/errors.ts';
import { asLanguage, directionOf, nativeName } from '../../../text/language-tag.ts';

const NAMES = new Intl.DisplayNames('en', {
  type: 'language',
  languageDisplay: 'standard',
  fallback: 'none',
});
const LETTERS = [...'abcdefghijklmnopqrstuvwxyz'];
const VARIANTS = 'en-GB en-US es-419 fr-CA pt-BR pt-PT zh-Hans zh-Hant'.split(' ');
const MAX_TYPED_LENGTH = 60;

export interface Language {
  tag: string;
  /** In English, like the rest of the console. */
  name: string;
  direction: 'ltr' | 'rtl';
}

export function describeLanguage(tag: string): Language {
  return { tag, name: NAMES.of(new Intl.Locale(tag).baseName) ?? tag, direction: directionOf(tag) };
}

/** Spells out the language tags in a warning or refusal of `publishUpload`. */
export function withLanguageNames(message: string): string {
  const named = (tag: string): string => (asLanguage(tag) === tag ? describeLanguage(tag).name : tag);
  return message.replace(
    /(?<=^The )\S+(?= document| summary)|(?<=^Version \S+ is also in ).+(?=, and this)/,
    (tags) => tags.split(', ').map(named).join(', '),
  );
}

let offered: Language[] | undefined;

/** The languages to suggest. Any other can be added by its tag. */
export function offeredLanguages(): Language[] {
  return (offered ??= [...LETTERS.flatMap((first) => LETTERS.map((second) => first + second)), ...VARIANTS]
    .filter((tag) => asLanguage(tag) === tag && NAMES.of(tag))
    .map(describeLanguage)
    .sort((one, other) => one.name.localeCompare(other.name)));
}

/** The tag for "French", "français" or "fr". */
export function languageCalled(typed: string): string {
  const isTyped = (name: string): boolean => name.localeCompare(typed, 'en', { sensitivity: 'base' }) === 0;
  const tag = asLanguage(typed);
  const found =
    offeredLanguages().find(({ name }) => isTyped(name))?.tag ??
    (tag && NAMES.of(new Intl.Locale(tag).language) ? tag : undefined) ??
    offeredLanguages().find((each) => isTyped(nativeName(each.tag)))?.tag;
  if (found) return found;
  throw new HeraldError(
    `Herald knows no language called "${typed.slice(0, MAX_TYPED_LENGTH)}". Give its name or code, such as French or pt-BR.`,
  );
}
