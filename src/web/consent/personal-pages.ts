import {
  CONFIG_POLICY_ID,
  readSuccessPages,
  type PublishedDocument,
  type PublishedVersion,
  type Template,
  type TemplateVariables,
} from '../../core/policies/index.ts';
import { nearestLanguage } from '../../text/nearest-language.ts';
import { documentField } from '../page/fields.ts';
import { choicesFor, Preferences, type Choice } from '../page/languages.ts';
import type { Page } from '../page/layout.ts';
import { Refusal } from '../page/problem.ts';
import { adminPage } from './admin-page.ts';
import { askedOf, entriesFor, type Asked } from './asked.ts';
import { BlankPages, type Identity } from './blank-pages.ts';
import { documentCard, documentPage, listCard } from './public-pages.ts';
import { lastAccepted, type ConsentState } from './state.ts';
import type { PageTools } from './tools.ts';

/** Somebody with a valid personal link. */
export interface Visitor extends Identity {
  preferences: Preferences;
}

/** The way from the consent page back to `public_baseurl`. */
export const ROOT = '../';

/** The pages behind a personal link. */
export class PersonalPages {
  readonly #blankPages = new BlankPages();
  readonly #successPages: Map<string, Template>;

  constructor(private readonly tools: PageTools) {
    this.#successPages = readSuccessPages(tools.config);
  }

  /** `v` is Synapse's way to name a version of `privacy_policy`. */
  async page(visitor: Visitor, state: ConsentState, v: string | undefined): Promise<Page> {
    const { published } = state;
    const named = published.find(CONFIG_POLICY_ID, v);
    if (v !== undefined && !named) throw new Refusal('unknownVersion');
    if (named && named !== published.find(CONFIG_POLICY_ID)) return this.#document(visitor, state, named, v);

    const asked = await askedOf(this.tools, state, visitor.preferences);
    const [first] = asked;
    if (!first) {
      // As in Synapse, a template has its own words for someone who has agreed.
      const only = published.current().length === 1 ? named : undefined;
      return only && visitor.preferences.documentOf(only).format === 'template'
        ? this.#document(visitor, state, only)
        : this.#upToDate(visitor, state);
    }
    if (asked.length === 1 && first.text.template) return this.#document(visitor, state, first.version);
    // A template may say different things to different users.
    if (asked.some(({ text }) => text.template)) return this.#asking(visitor, state, asked);
    const key = asked.map(({ document, deadline, overdue }) => {
      return [document.path, deadline, overdue, lastAccepted(state, document.policy_id)?.version];
    });
    return this.#blankPages.fill(['asking', published.count, visitor.preferences, key], visitor, (blanks) =>
      this.#asking(blanks, state, asked),
    );
  }

  /** Must not fail, as the agreement is committed. Without `state`, it cannot say what else is outstanding. */
  async recorded(visitor: Visitor, documents: PublishedDocument[], state?: ConsentState): Promise<Page> {
    const { layout } = this.tools;
    const { preferences } = visitor;
    const awaiting = preferences.documentsOf(state?.outstanding.map(({ version }) => version) ?? []);
    // An admin's success page cannot say that there is more to do.
    const own = awaiting.length === 0 ? this.#successPage(visitor, documents) : undefined;
    if (own) return own;
    const paths = [documents, awaiting].map((list) => list.map(({ path }) => path));
    return this.#blankPages.fill(['recorded', preferences, paths], visitor, (blanks) => {
      const locale = layout.localeFor(preferences, documents[0]);
      return layout.render('recorded', { locale, root: ROOT, documents, awaiting, link: linkOf(blanks) });
    });
  }

  async #asking(visitor: Visitor, state: ConsentState, asked: Asked[]): Promise<Page> {
    const { userId, u, h, preferences } = visitor;
    // Nobody may agree to words that are not on the page, so a template that cannot share it comes afterwards.
    const shown = asked.filter(({ text }) => text.shareable);
    const documents = shown.map(({ document }) => document);
    const versions = shown.map(({ version }) => version);
    const only = shown.length === 1 && shown[0];
    const locale = this.tools.layout.localeFor(preferences, documents[0]);
    // For programs written for Synapse's form, which send back only u, h and v.
    const v = documents.find(({ policy_id }) => policy_id === CONFIG_POLICY_ID)?.version;
    return this.tools.layout.render('asking', {
      locale,
      root: ROOT,
      userId,
      several: shown.length > 1,
      entries: await entriesFor(this.tools, state, shown, (name) => synapseVariables(visitor, name, false)),
      choices: choicesOf(visitor, versions),
      card: only ? documentCard(only.document, only.text) : listCard(locale, documents),
      fields: { u, h, v, lang: preferences.chosen, documents: documents.map(documentField) },
    });
  }

  async #document(visitor: Visitor, state: ConsentState, shown: PublishedVersion, v?: string): Promise<Page> {
    const { preferences } = visitor;
    const given = state.agreements.filter(({ policy_id }) => policy_id === shown.policy_id);
    const behind = state.outstanding.some(({ version }) => version.policy_id === shown.policy_id);
    const consented = behind ? given.some(({ version }) => version === shown.version) : given.length > 0;
    const variablesOf = (reader: Visitor): TemplateVariables =>
      synapseVariables(reader, shown.version, consented);
    const render = (reader: Visitor): Promise<Page> => {
      const personal = {
        variables: variablesOf(reader),
        choices: choicesOf(reader, [shown], v),
        link: linkOf(reader),
      };
      return documentPage(
        this.tools,
        { published: state.published, preferences, root: ROOT, personal },
        shown,
      );
    };
    const document = preferences.documentOf(shown);
    const { template } = await this.tools.texts.of(document);
    if (!template) return render(visitor);
    // Adding to a template's output costs more than running it. So the finished page is shared between the users
    // for whom the output differs only in their name.
    const key = [document.path, consented];
    const usual = await this.#blankPages
      .fill(['output', key], visitor, (blanks) => adminPage(template(variablesOf(blanks))))
      .catch(() => undefined);
    return usual?.html === template(variablesOf(visitor))
      ? this.#blankPages.fill(['template', key, preferences, v], visitor, render)
      : render(visitor);
  }

  #upToDate({ preferences }: Visitor, state: ConsentState): Page {
    const { published } = state;
    const documents = preferences.documentsOf(published.current());
    const entries = documents.flatMap((current) => {
      const agreement = lastAccepted(state, current.policy_id);
      if (!agreement) return [];
      const version = published.find(current.policy_id, agreement.version);
      const reader = agreement.language ? new Preferences(agreement.language) : preferences;
      return { agreement, accepted: version && reader.documentOf(version), current };
    });
    const { layout } = this.tools;
    const locale = layout.localeFor(preferences, documents[0]);
    return layout.render('up-to-date', { locale, root: ROOT, entries, card: listCard(locale, documents) });
  }

  #successPage(visitor: Visitor, documents: PublishedDocument[]): Page | undefined {
    const pages = this.#successPages;
    const document = documents.find(({ policy_id }) => policy_id === CONFIG_POLICY_ID);
    const template = pages.get(nearestLanguage(document?.language, [...pages.keys()]) ?? '');
    try {
      return document && template && adminPage(template(synapseVariables(visitor, document.version, true)));
    } catch (error) {
      this.tools.log.error({ err: error }, 'success.html failed, so the built-in page was shown');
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
