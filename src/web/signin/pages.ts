import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Text } from '../../../config/providers/types.d.ts';
import type { Config } from '../../config/load.ts';
import { readPreferences } from '../page/fields.ts';
import { Layout, sendPrivately } from '../page/layout.ts';
import type { Site } from './site.ts';

/** Renders `config/templates/signin` in the consent page's layout. */
export class SignInPages {
  readonly #layout: Layout;

  constructor(
    config: Config,
    private readonly site: Site,
  ) {
    this.#layout = new Layout(config, ['signin/signin.css']);
  }

  languageOf(request: FastifyRequest): string {
    return this.#layout.localeFor(readPreferences(request)).language;
  }

  /** With `switchAt`, the page offers its other languages at that address, which has a query. */
  send(reply: FastifyReply, name: string, values: object, switchAt?: string): FastifyReply {
    const preferences = readPreferences(reply.request);
    const locale = this.#layout.localeFor(preferences);
    const page = this.#layout.render(`signin/${name}`, {
      ...values,
      site: this.site,
      locale,
      lang: preferences.chosen,
      // For a provider's own labels.
      translate: (text: Text) =>
        typeof text === 'string'
          ? text
          : (text[preferences.among(Object.keys(text)) ?? ''] ?? Object.values(text)[0]),
      choices: (switchAt ? this.#layout.locales.all : []).map((each) => ({
        ...each,
        language_name: each.name,
        href: `${switchAt}&lang=${each.language}`,
        current: each === locale,
      })),
    });
    return sendPrivately(reply, { ...page, refersToItself: true });
  }
}
