import { LRUCache } from 'lru-cache';
import Negotiator from 'negotiator';
import { asLanguage } from './language-tag.ts';

const MAX_HEADER_LENGTH = 256;

// Few different headers ever arrive, and parsing one costs more than the rest of choosing a language.
const headers = new LRUCache<string, string[]>({
  max: 500,
  memoMethod: (header) =>
    new Negotiator({ headers: { 'accept-language': header.replaceAll('_', '-') } })
      .languages()
      .flatMap((tag) => asLanguage(tag) ?? []),
});

/** The language tags in an `Accept-Language` header, best first. */
export function acceptedLanguages(header = ''): string[] {
  return headers.memo(header.slice(0, MAX_HEADER_LENGTH));
}
