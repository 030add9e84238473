import { LRUCache } from 'lru-cache';
import { isNewer, type PublishedDocument, type PublishedVersion } from '../../core/policies/index.ts';
import { nearestLanguage } from '../../text/nearest-language.ts';
import { differenceOf } from './difference.ts';
import { languagesOf, Preferences } from '../page/languages.ts';
import type { Layout } from '../page/layout.ts';
import { lastAccepted, type Standing } from './standing.ts';
import type { Texts } from './texts.ts';

/** What changed between the version that a user last accepted and the document in front of them. */
export interface Changes {
  since: string;
  /** The accepted version's document, if Herald published that version. */
  earlier: PublishedDocument | undefined;
  summaries: { document: PublishedDocument; html: string }[];
  /** Safe HTML: empty if the words are the same, and undefined if they could not be compared. */
  difference: string | undefined;
}

const CACHED_CHARACTERS = 4_000_000;

export class ChangeFinder {
  readonly #texts: Texts;
  readonly #layout: Layout;
  readonly #differences = new LRUCache<string, { html: string | undefined }>({
    maxSize: CACHED_CHARACTERS,
    sizeCalculation: ({ html = '' }) => html.length + 1000,
  });

  constructor(texts: Texts, layout: Layout) {
    this.#texts = texts;
    this.#layout = layout;
  }

  /** Undefined for someone who has accepted no version of this policy. */
  async find(standing: Standing, shown: PublishedDocument): Promise<Changes | undefined> {
    const since = lastAccepted(standing, shown.policy_id)?.version;
    if (since === undefined) return undefined;
    const versions = standing.published.versionsOf(shown.policy_id);
    const names = versions.map(({ version }) => version);
    const index = names.indexOf(since);
    const later = versions.filter(({ version }) => isNewer(version, since, names));
    const reader = new Preferences(shown.language);
    const earlier = versions[index] && reader.documentOf(versions[index]);
    const summaries = later
      .flatMap((version) => summarised(version, shown.language) ?? [])
      .map(async (document) => ({ document, html: (await this.#texts.of(document)).summary }));
    const comparable = earlier && nearestLanguage(shown.language, [earlier.language]);
    return {
      since,
      earlier,
      summaries: await Promise.all(summaries),
      difference: comparable ? await this.#difference(earlier, shown) : undefined,
    };
  }

  async #difference(earlier: PublishedDocument, shown: PublishedDocument): Promise<string | undefined> {
    const [before, after] = [await this.#texts.of(earlier), await this.#texts.of(shown)];
    if (!before.shareable || !after.shareable) return undefined;
    const key = `${earlier.path} ${shown.path}`;
    const known = this.#differences.get(key);
    if (known) return known.html;
    const passages = differenceOf(before.body, after.body);
    const html = passages && this.#layout.fragment('difference', { passages }).trim();
    this.#differences.set(key, { html });
    return html;
  }
}

/** A summary in another language is better than none. */
function summarised({ documents }: PublishedVersion, wanted: string): PublishedDocument | undefined {
  const withSummary = documents.filter(({ has_summary }) => has_summary);
  const language = nearestLanguage(wanted, languagesOf(withSummary));
  return withSummary.find((document) => document.language === language) ?? withSummary[0];
}
