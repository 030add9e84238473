import { LRUCache } from 'lru-cache';
import { isNewer, type PublishedDocument, type PublishedVersion } from '../../core/policies/index.ts';
import { nearestLanguage } from '../../text/nearest-language.ts';
import { differenceOf } from './difference.ts';
import { nearestDocument, Preferences } from '../page/languages.ts';
import type { Layout } from '../page/layout.ts';
import { lastAccepted, type ConsentState } from './state.ts';
import type { Texts } from './texts.ts';

/** What changed between the version that a user last accepted and the document in front of them. */
interface Changes {
  since: string;
  /** The accepted version's document, if Herald published that version. */
  earlier: PublishedDocument | undefined;
  summaries: { document: PublishedDocument; html: string }[];
  /** Safe HTML: empty if the words are the same, and undefined if they could not be compared. */
  difference: string | undefined;
}

const CACHED_CHARACTERS = 4_000_000;

export class ChangeFinder {
  readonly #differences = new LRUCache<string, { html: string | undefined }>({
    maxSize: CACHED_CHARACTERS,
    sizeCalculation: ({ html = '' }) => html.length + 1000,
  });

  constructor(
    private readonly texts: Texts,
    private readonly layout: Layout,
  ) {}

  /** Undefined for someone who has accepted no version of this policy. */
  async find(state: ConsentState, shown: PublishedDocument): Promise<Changes | undefined> {
    const since = lastAccepted(state, shown.policy_id)?.version;
    if (since === undefined) return undefined;
    const versions = state.published.versionsOf(shown.policy_id);
    const names = versions.map(({ version }) => version);
    const accepted = versions.find(({ version }) => version === since);
    const later = versions.filter(({ version }) => isNewer(version, since, names));
    const earlier = accepted && new Preferences(shown.language).documentOf(accepted);
    const summaries = later
      .flatMap((version) => summarised(version, shown.language) ?? [])
      .map(async (document) => ({ document, html: (await this.texts.of(document)).summary }));
    const comparable = earlier && nearestLanguage(shown.language, [earlier.language]);
    return {
      since,
      earlier,
      summaries: await Promise.all(summaries),
      difference: comparable ? await this.#difference(earlier, shown) : undefined,
    };
  }

  async #difference(earlier: PublishedDocument, shown: PublishedDocument): Promise<string | undefined> {
    const [before, after] = [await this.texts.of(earlier), await this.texts.of(shown)];
    if (!before.shareable || !after.shareable) return undefined;
    const key = `${earlier.path} ${shown.path}`;
    const known = this.#differences.get(key);
    if (known) return known.html;
    const passages = differenceOf(before.body, after.body);
    const html = passages && this.layout.fragment('difference', { passages }).trim();
    this.#differences.set(key, { html });
    return html;
  }
}

/** A summary in another language is better than none. */
function summarised({ documents }: PublishedVersion, wanted: string): PublishedDocument | undefined {
  const withSummary = documents.filter(({ has_summary }) => has_summary);
  return nearestDocument(wanted, withSummary) ?? withSummary[0];
}
