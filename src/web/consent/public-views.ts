import {
  POLICY_LIST_PATH,
  type Published,
  type PublishedDocument,
  type PublishedVersion,
  type TemplateVariables,
} from '../../core/policies/index.ts';
import { adminPage } from './admin-page.ts';
import { choicesFor, type Choice, type Preferences } from '../page/languages.ts';
import type { Layout, Page } from '../page/layout.ts';
import { publicVariables, type Texts } from './texts.ts';
import type { Wording } from './wording.ts';

export interface Reading {
  published: Published;
  preferences: Preferences;
  /** The relative address of `public_baseurl`, so that links work behind any path prefix. */
  root: string;
}

/** What a link's preview shows. It is made from public text alone, and so can name nobody. */
export interface Card {
  title: string;
  description: string;
  path: string;
}

/** How somebody with a personal link sees a document differently. */
export interface Personal {
  variables: TemplateVariables;
  choices: Choice[];
  /** Where their own page is. */
  link: string;
}

/** The pages that anyone may read. */
export class PublicViews {
  readonly #layout: Layout;
  readonly #texts: Texts;

  constructor(layout: Layout, texts: Texts) {
    this.#layout = layout;
    this.#texts = texts;
  }

  async list({ published, preferences, root }: Reading): Promise<Page> {
    const versions = published.current();
    const documents = versions.map((version) => preferences.documentOf(version));
    const words = preferences.wording(documents[0]);
    const entries = documents.map(async (document) => ({ document, text: await this.#texts.of(document) }));
    return this.#layout.render('list', {
      words,
      root,
      entries: await Promise.all(entries),
      choices: choicesFor(versions, preferences, ({ language }) => `?lang=${language}`),
      card: listCard(words, documents),
    });
  }

  /** One version: in Herald's layout with no form, or as the admin's template draws it. */
  async document(reading: Reading, version: PublishedVersion, personal?: Personal): Promise<Page> {
    const { published, preferences, root } = reading;
    const document = preferences.documentOf(version);
    const text = await this.#texts.of(document);
    const values = {
      root,
      words: preferences.wording(document),
      choices: personal?.choices ?? choicesFor([version], preferences, ({ path }) => root + path),
      card: await this.cardOf(document),
    };
    const translated = version.documents.length > 1;
    if (text.template) {
      const page = adminPage(text.template(personal?.variables ?? publicVariables(version.version)), {
        document,
        card: this.#layout.fragment('card', values),
        switcher: translated ? this.#layout.fragment('plain-switcher', values) : '',
        postsLanguage: translated,
      });
      return { ...page, refersToItself: translated && preferences.chosen !== undefined };
    }
    const history = published.versionsOf(version.policy_id).map((each) => preferences.documentOf(each));
    const current = history.at(-1);
    return this.#layout.render('document', {
      ...values,
      document,
      text,
      translations: version.documents,
      others: history.filter((each) => each !== document).reverse(),
      newer: current !== document && { ...current, link: personal?.link ?? root + (current?.path ?? '') },
    });
  }

  async cardOf(document: PublishedDocument): Promise<Card> {
    const { title, path } = document;
    // Given no description, a previewer makes one from the page's own words.
    return { title, description: (await this.#texts.of(document)).description || title, path };
  }
}

export function listCard(words: Wording, documents: PublishedDocument[]): Card {
  const description = documents.map(({ title }) => title).join(' · ') || words.noPolicies;
  return { title: words.policies, description, path: POLICY_LIST_PATH };
}
