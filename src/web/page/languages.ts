import { LRUCache } from 'lru-cache';
import Negotiator from 'negotiator';
import { asLanguage } from '../../text/language-tag.ts';
import type { PublishedDocument, PublishedVersion } from '../../core/policies/index.ts';
import { nearestLanguage } from '../../text/nearest-language.ts';
import { ENGLISH, WORDINGS, type Wording } from '../consent/wording.ts';

const MAX_TAG_LENGTH = 35;
const MAX_HEADER_LENGTH = 256;
const WORDING_LANGUAGES = WORDINGS.map(({ language }) => language);

// Few different headers ever arrive, and parsing one costs more than the rest of choosing a language.
const headers = new LRUCache<string, string[]>({
  max: 500,
  memoMethod: (header) =>
    new Negotiator({ headers: { 'accept-language': header.replaceAll('_', '-') } })
      .languages()
      .flatMap((tag) => asLanguage(tag) ?? []),
});

/** The languages that a reader asks for: `?lang`, then `Accept-Language`. */
export class Preferences {
  /** Picked in the switcher. A value that is no language tag is ignored. */
  readonly chosen: string | undefined;
  /** Best first, with the chosen one at the head. */
  readonly wanted: readonly string[];

  constructor(lang: string | undefined, acceptLanguage = '') {
    this.chosen = lang && lang.length <= MAX_TAG_LENGTH ? asLanguage(lang) : undefined;
    const accepted = headers.memo(acceptLanguage.slice(0, MAX_HEADER_LENGTH));
    this.wanted = this.chosen ? [this.chosen, ...accepted] : accepted;
  }

  /** The offered language that suits best, if any does. */
  among(offered: readonly string[]): string | undefined {
    for (const wanted of this.wanted) {
      const language = nearestLanguage(wanted, offered);
      if (language) return language;
    }
    return undefined;
  }

  documentOf({ documents }: PublishedVersion): PublishedDocument {
    const language = this.among(languagesOf(documents));
    return documents.find((document) => document.language === language) ?? documents[0];
  }

  /** With no preference that Herald has wording for, the page follows its first document. */
  wording(document?: PublishedDocument): Wording {
    const language = this.among(WORDING_LANGUAGES) ?? nearestLanguage(document?.language, WORDING_LANGUAGES);
    return WORDINGS.find((wording) => wording.language === language) ?? ENGLISH;
  }

  /** A mere default is no choice, and must not replace a language that is already known for the user. */
  forNotices(agreedTo: PublishedDocument[]): string | undefined {
    return this.chosen ?? this.among([...languagesOf(agreedTo), ...WORDING_LANGUAGES]);
  }
}

export function languagesOf(documents: PublishedDocument[]): string[] {
  return documents.map(({ language }) => language);
}

export type Choice = Pick<PublishedDocument, 'language' | 'language_name' | 'direction'> & {
  href: string;
  current: boolean;
};

/** The switcher: each language that any of these versions has, unless there is only one. */
export function choicesFor(
  versions: PublishedVersion[],
  preferences: Preferences,
  hrefOf: (document: PublishedDocument) => string,
): Choice[] {
  const all = versions.flatMap(({ documents }) => documents);
  const offered = new Map(all.map((document) => [document.language, document]));
  if (offered.size < 2) return [];
  const current = preferences.among([...offered.keys()]) ?? all[0]?.language;
  return [...offered.values()].map((document) => ({
    language: document.language,
    language_name: document.language_name,
    direction: document.direction,
    href: hrefOf(document),
    current: document.language === current,
  }));
}
