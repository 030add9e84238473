import { acceptedLanguages } from '../../text/accept-language.ts';
import { asLanguage } from '../../text/language-tag.ts';
import type { PublishedDocument, PublishedVersion } from '../../core/policies/index.ts';
import { nearestLanguage } from '../../text/nearest-language.ts';

const MAX_TAG_LENGTH = 35;

/** The languages that a reader asks for: `?lang`, then `Accept-Language`. */
export class Preferences {
  /** Picked in the switcher. A value that is no language tag is ignored. */
  readonly chosen: string | undefined;
  /** Best first, with the chosen one at the head. */
  readonly wanted: readonly string[];

  constructor(lang: string | undefined, acceptLanguage?: string) {
    this.chosen = lang && lang.length <= MAX_TAG_LENGTH ? asLanguage(lang) : undefined;
    const accepted = acceptedLanguages(acceptLanguage);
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

  documentsOf(versions: PublishedVersion[]): PublishedDocument[] {
    return versions.map((version) => this.documentOf(version));
  }
}

export function nearestDocument(
  language: string | null,
  documents: PublishedDocument[],
): PublishedDocument | undefined {
  const nearest = nearestLanguage(language, languagesOf(documents));
  return documents.find((document) => document.language === nearest);
}

export function languagesOf(documents: PublishedDocument[]): string[] {
  return documents.map(({ language }) => language);
}

export type Choice = PublishedDocument & { href: string; current: boolean };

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
  return [...offered.values()].map((each) => ({
    ...each,
    href: hrefOf(each),
    current: each.language === current,
  }));
}
