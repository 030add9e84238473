// The pages that anyone may read, at the policies' permanent addresses.
import type { FastifyInstance } from 'fastify';
import type { Locale } from '../../config/locales.ts';
import {
  CARD_IMAGE_PATH,
  POLICY_LIST_PATH,
  type Published,
  type PublishedDocument,
  type PublishedVersion,
  type TemplateVariables,
} from '../../core/policies/index.ts';
import { asLanguage } from '../../text/language-tag.ts';
import { readPreferences } from '../page/fields.ts';
import { choicesFor, languagesOf, Preferences, type Choice } from '../page/languages.ts';
import { sendPublicly, type Page } from '../page/layout.ts';
import { Refusal } from '../page/problem.ts';
import { adminPage } from './admin-page.ts';
import type { PageTools } from './tools.ts';
import { publicVariables, type Text } from './texts.ts';

export interface Visit {
  published: Published;
  preferences: Preferences;
  /** The relative address of `public_baseurl`, so that links work behind any path prefix. */
  root: string;
  /** Set for someone with a personal link. `link` is where their own page is. */
  personal?: { variables: TemplateVariables; choices: Choice[]; link: string };
}

/** What a link's preview shows. It is made from public text alone, and so can name nobody. */
type Card = Record<'title' | 'description' | 'path', string>;

const PATHS = ['', '/:policy', '/:policy/:version', '/:policy/:version/:language'];

/** What an address leaves out is the newest version, or the reader's language. */
export function publicRoutes(scope: FastifyInstance, tools: PageTools): void {
  PATHS.forEach((path, depth) => {
    const root = '../'.repeat(depth) || './';
    scope.get<{ Params: Record<string, string> }>(`/${POLICY_LIST_PATH}${path}`, async (request, reply) => {
      // A closing slash leaves the last of these empty.
      const { policy, version: name, language: tag } = request.params;
      const language = tag && (asLanguage(tag) ?? tag);
      const preferences = language ? new Preferences(language) : readPreferences(request);
      if (!language) reply.header('vary', 'Accept-Language');
      const visit = { published: await tools.cache.fresh(), preferences, root };
      if (!policy) return sendPublicly(reply, await listPage(tools, visit));
      const version = visit.published.find(policy, name || undefined);
      if (!version || (language && !languagesOf(version.documents).includes(language)))
        throw new Refusal('unknownVersion');
      return sendPublicly(reply, await documentPage(tools, visit, version));
    });
  });
  scope.get(`/${CARD_IMAGE_PATH}`, (_request, reply) =>
    reply.type('image/png').header('cache-control', 'public, max-age=86400').send(tools.layout.cardImage),
  );
}

export async function listPage({ layout, texts }: PageTools, visit: Visit): Promise<Page> {
  const { published, preferences, root } = visit;
  const documents = preferences.documentsOf(published.current());
  const locale = layout.localeFor(preferences, documents[0]);
  const entries = documents.map(async (document) => ({ document, text: await texts.of(document) }));
  return layout.render('list', {
    locale,
    root,
    entries: await Promise.all(entries),
    choices: choicesFor(published.current(), preferences, ({ language }) => `?lang=${language}`),
    card: listCard(locale, documents),
  });
}

/** One version: in Herald's layout with no form, or as the admin's template draws it. */
export async function documentPage(
  { layout, texts }: PageTools,
  { published, preferences, root, personal }: Visit,
  version: PublishedVersion,
): Promise<Page> {
  const document = preferences.documentOf(version);
  const text = await texts.of(document);
  const values = {
    root,
    locale: layout.localeFor(preferences, document),
    choices: personal?.choices ?? choicesFor([version], preferences, ({ path }) => root + path),
    card: documentCard(document, text),
  };
  const translated = version.documents.length > 1;
  if (text.template) {
    const page = adminPage(text.template(personal?.variables ?? publicVariables(version.version)), {
      document,
      card: layout.fragment('card', values),
      switcher: translated ? layout.fragment('plain-switcher', values) : '',
      postsLanguage: translated,
    });
    return { ...page, refersToItself: translated && preferences.chosen !== undefined };
  }
  const history = preferences.documentsOf(published.versionsOf(version.policy_id));
  const current = history.at(-1);
  return layout.render('document', {
    ...values,
    document,
    text,
    translations: version.documents,
    others: history.filter((each) => each !== document).reverse(),
    newer: current !== document && { ...current, link: personal?.link ?? root + (current?.path ?? '') },
  });
}

export function documentCard({ title, path }: PublishedDocument, { description }: Text): Card {
  // Given no description, a previewer makes one from the page's own words.
  return { title, description: description || title, path };
}

export function listCard({ t }: Locale, documents: PublishedDocument[]): Card {
  const description = documents.map(({ title }) => title).join(' · ') || t('page.noPolicies');
  return { title: t('page.policies'), description, path: POLICY_LIST_PATH };
}
