import type { Clock } from '../../runtime/clock.ts';
import type { Log } from '../../runtime/log.ts';
import {
  CONFIG_POLICY_ID,
  type PublishedDocument,
  type PublishedVersion,
  type Template,
  type TemplateVariables,
} from '../../core/policies/index.ts';
import { nearestLanguage } from '../../text/nearest-language.ts';
import { adminPage } from './admin-page.ts';
import { askedOf, entriesFor, withTexts, type AskedText } from './asked.ts';
import { BlankPages, type Identity } from './blank-pages.ts';
import { ChangeFinder } from './changes.ts';
import { documentField } from '../page/fields.ts';
import { choicesFor, Preferences, type Choice } from '../page/languages.ts';
import type { Layout, Page } from '../page/layout.ts';
import { Refusal } from './problem.ts';
import { listCard, type PublicViews } from './public-views.ts';
import { lastAccepted, type Standing } from './standing.ts';
import type { Texts } from './texts.ts';

/** Somebody with a valid personal link. */
export interface Visitor extends Identity {
  preferences: Preferences;
}

export interface ViewParts {
  layout: Layout;
  texts: Texts;
  publicViews: PublicViews;
  successPages: Map<string, Template>;
  clock: Clock;
  log: Log;
}

/** The way from the consent page back to `public_baseurl`. */
export const ROOT = '../';

/** The pages behind a personal link. */
export class PersonalViews {
  readonly #parts: ViewParts;
  readonly #changes: ChangeFinder;
  readonly #blankPages = new BlankPages();

  constructor(parts: ViewParts) {
    this.#parts = parts;
    this.#changes = new ChangeFinder(parts.texts, parts.layout);
  }

  /** `v` is Synapse's way to name a version of `privacy_policy`. */
  async page(visitor: Visitor, standing: Standing, v: string | undefined): Promise<Page> {
    const { texts, clock } = this.#parts;
    const { published } = standing;
    const named = published.find(CONFIG_POLICY_ID, v);
    if (v !== undefined && !named) throw new Refusal('unknownVersion');
    if (named && named !== published.find(CONFIG_POLICY_ID))
      return this.#document(visitor, standing, named, v);

    const asked = await withTexts(texts, askedOf(standing, visitor.preferences, clock()));
    const [first] = asked;
    if (!first) {
      // As in Synapse, a template has its own words for someone who has agreed.
      const own = named && published.current().length === 1 && visitor.preferences.documentOf(named);
      return own && own.format === 'template'
        ? this.#document(visitor, standing, named)
        : this.#upToDate(visitor, standing);
    }
    if (asked.length === 1 && first.text.template) return this.#document(visitor, standing, first.version);
    // A template may say different things to different users.
    if (asked.some(({ text }) => text.template)) return this.#asking(visitor, standing, asked);
    const key = asked.map(({ document, deadline, overdue }) => {
      return [document.path, deadline, overdue, lastAccepted(standing, document.policy_id)?.version];
    });
    return this.#blankPages.fill(['asking', published.count, visitor.preferences, key], visitor, (blanks) =>
      this.#asking({ ...visitor, ...blanks }, standing, asked),
    );
  }

  /** Has no way to fail, as the agreement is committed. Without a standing, it cannot say what awaits. */
  recorded(
    visitor: Visitor,
    documents: PublishedDocument[],
    standing: Standing | undefined,
  ): Page | Promise<Page> {
    const { preferences } = visitor;
    const awaiting = (standing?.outstanding ?? [])
      .flatMap(({ policy_id }) => standing?.published.find(policy_id) ?? [])
      .map((version) => preferences.documentOf(version));
    // An admin's success page cannot say that there is more to do.
    const own = awaiting.length === 0 ? this.#successPage(visitor, documents) : undefined;
    if (own) return own;
    const values = { words: preferences.wording(documents[0]), root: ROOT, documents, awaiting };
    const paths = [documents, awaiting].map((list) => list.map(({ path }) => path));
    return this.#blankPages.fill(['recorded', preferences, paths], visitor, (blanks) =>
      this.#parts.layout.render('recorded', { ...values, link: linkOf({ ...visitor, ...blanks }) }),
    );
  }

  async #asking(visitor: Visitor, standing: Standing, asked: AskedText[]): Promise<Page> {
    const { layout, publicViews } = this.#parts;
    // Nobody may agree to words that are not on the page, so a template that cannot share it follows it.
    const shown = asked.filter(({ text }) => text.shareable);
    const documents = shown.map(({ document }) => document);
    const several = shown.length > 1;
    const words = visitor.preferences.wording(documents[0]);
    const entries = await entriesFor(shown, standing, this.#changes, (version) =>
      synapseVariables(visitor, version, false),
    );
    const versions = shown.map(({ version }) => version);
    return layout.render('asking', {
      words,
      root: ROOT,
      userId: visitor.userId,
      several,
      entries,
      choices: choicesOf(visitor, versions),
      card: several || !documents[0] ? listCard(words, documents) : await publicViews.cardOf(documents[0]),
      fields: {
        u: visitor.u,
        h: visitor.h,
        // For programs written for Synapse's form, which send back only these three.
        v: documents.find(({ policy_id }) => policy_id === CONFIG_POLICY_ID)?.version,
        lang: visitor.preferences.chosen,
        documents: documents.map(documentField),
      },
    });
  }

  async #document(
    visitor: Visitor,
    standing: Standing,
    version: PublishedVersion,
    v?: string,
  ): Promise<Page> {
    const given = standing.agreements.filter(({ policy_id }) => policy_id === version.policy_id);
    const behind = standing.outstanding.some(({ policy_id }) => policy_id === version.policy_id);
    const consented = behind ? given.some((each) => each.version === version.version) : given.length > 0;
    const reading = { published: standing.published, preferences: visitor.preferences, root: ROOT };
    const variablesOf = (identity: Identity): TemplateVariables =>
      synapseVariables(identity, version.version, consented);
    const render = (identity: Identity): Promise<Page> => {
      const reader = { ...visitor, ...identity };
      return this.#parts.publicViews.document(reading, version, {
        variables: variablesOf(reader),
        choices: choicesOf(reader, [version], v),
        link: linkOf(reader),
      });
    };
    const document = visitor.preferences.documentOf(version);
    const { template } = await this.#parts.texts.of(document);
    if (!template) return render(visitor);
    // Adding to a template's output costs more than running it, so that is shared wherever it says the usual thing.
    const key = [document.path, consented];
    const usual = await this.#blankPages
      .fill(['output', key], visitor, (blanks) => adminPage(template(variablesOf(blanks))))
      .catch(() => undefined);
    return usual?.html === template(variablesOf(visitor))
      ? this.#blankPages.fill(['template', key, visitor.preferences, v], visitor, render)
      : render(visitor);
  }

  #upToDate(visitor: Visitor, standing: Standing): Page {
    const { published } = standing;
    const versions = published.current();
    const entries = versions.flatMap((newest) => {
      const agreement = lastAccepted(standing, newest.policy_id);
      if (!agreement) return [];
      const version = published.find(newest.policy_id, agreement.version);
      const reader = agreement.language ? new Preferences(agreement.language) : visitor.preferences;
      const current = visitor.preferences.documentOf(newest);
      return { agreement, accepted: version && reader.documentOf(version), current };
    });
    const documents = versions.map((version) => visitor.preferences.documentOf(version));
    const words = visitor.preferences.wording(documents[0]);
    const card = listCard(words, documents);
    return this.#parts.layout.render('up-to-date', { words, root: ROOT, entries, card });
  }

  #successPage(visitor: Visitor, documents: PublishedDocument[]): Page | undefined {
    const { successPages, log } = this.#parts;
    const document = documents.find(({ policy_id }) => policy_id === CONFIG_POLICY_ID);
    const template = successPages.get(nearestLanguage(document?.language, [...successPages.keys()]) ?? '');
    try {
      return document && template && adminPage(template(synapseVariables(visitor, document.version, true)));
    } catch (error) {
      log.error({ err: error }, 'success.html failed, so the built-in page was shown');
      return undefined;
    }
  }
}

function linkOf({ query, preferences }: Visitor, lang = preferences.chosen, v?: string): string {
  return `consent?${query}${v ? `&v=${encodeURIComponent(v)}` : ''}${lang ? `&lang=${lang}` : ''}`;
}

function choicesOf(visitor: Visitor, versions: PublishedVersion[], v?: string): Choice[] {
  return choicesFor(versions, visitor.preferences, ({ language }) => linkOf(visitor, language, v));
}

function synapseVariables({ u, h }: Identity, version: string, has_consented: boolean): TemplateVariables {
  return { user: u, userhmac: h, version, has_consented, public_version: false };
}
