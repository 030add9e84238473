// Herald's own texts in each language: the files in locales/, and over them the admin's in `locales_dir`.
import type { IntlMessageFormat } from 'intl-messageformat';
import { packageFile } from '../runtime/package.ts';
import { directionOf, nativeName } from '../text/language-tag.ts';
import { nearestLanguage } from '../text/nearest-language.ts';
import type { Config } from './load.ts';
import { readLocaleFiles, type LocaleFile } from './locales/files.ts';

export type TextKey = keyof typeof import('../../locales/en.json');

export interface Locale {
  language: string;
  /** What its own speakers call it. */
  name: string;
  direction: 'ltr' | 'rtl';
  /** Returns plain text, which HTML must escape. */
  t: (key: TextKey, values?: Record<string, string | number>) => string;
  /** Both are in UTC, since a page with no script cannot know the reader's time zone. */
  date: (when: Date | number) => string;
  time: (when: Date | number) => string;
}

export interface Locales {
  /** English first. */
  all: Locale[];
  languages: string[];
  /** The locale for the first of these languages that has one, in any region, or else English. */
  best: (...wanted: (string | null | undefined)[]) => Locale;
  /** One for each file whose encoding had to be guessed. */
  warnings: string[];
}

const loaded = new WeakMap<object, Locales>();

/** Reads and compiles the files once for each config. Throws one error that lists every problem in them. */
export function localesOf(config: Pick<Config, 'locales_dir'>): Locales {
  const locales = loaded.get(config) ?? load(config.locales_dir);
  loaded.set(config, locales);
  return locales;
}

function load(adminFolder: string | undefined): Locales {
  const { files, warnings } = readLocaleFiles(packageFile('locales'), adminFolder);
  const english = localeOf('en', files);
  const others = new Set(files.map(({ language }) => language).filter((language) => language !== 'en'));
  const all = [english, ...[...others].sort().map((language) => localeOf(language, files))];
  const languages = all.map(({ language }) => language);
  const best: Locales['best'] = (...wanted) => {
    const found = wanted.map((language) => nearestLanguage(language, languages)).find(Boolean);
    return all.find(({ language }) => language === found) ?? english;
  };
  return { all, languages, best, warnings };
}

function localeOf(language: string, files: LocaleFile[]): Locale {
  // Each replaces texts of those before it: en, pt, pt-BR, and for each of them Herald's file, then the admin's.
  const tags = ['en', ...language.split('-').map((_, index, parts) => parts.slice(0, index + 1).join('-'))];
  const messages = new Map<string, IntlMessageFormat>(
    tags
      .flatMap((tag) => files.filter((file) => file.language === tag))
      .flatMap((file) => [...file.messages]),
  );
  // Plain English puts the day first, and so does a language whose dates Node.js does not know.
  const dateLanguages = language === 'en' ? ['en-GB'] : [language, 'en-GB'];
  const style = { dateStyle: 'long', timeZone: 'UTC' } as const;
  const dates = new Intl.DateTimeFormat(dateLanguages, style);
  const times = new Intl.DateTimeFormat(dateLanguages, { ...style, timeStyle: 'short' });
  return {
    language,
    name: nativeName(language),
    direction: directionOf(language),
    t(key, values): string {
      const message = messages.get(key);
      if (!message) throw new Error(`locales/en.json has no ${key}.`);
      return String(message.format(values));
    },
    date: (when) => dates.format(when),
    time: (when) => `${times.format(when)} UTC`,
  };
}
