import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Text } from '../../../config/providers/types.d.ts';
import type { Config } from '../../config/load.ts';
import { readPreferences } from '../page/fields.ts';
import { Layout, sendPrivately } from '../page/layout.ts';
import type { Site } from './site.ts';
import { wordingFor, WORDINGS } from './wording.ts';

export const languageOf = (request: FastifyRequest): string => readPreferences(request).wording().language;

/** Renders `config/templates/signin` in the consent page's layout. */
export class Pages {
  readonly #layout: Layout;

  constructor(
    config: Config,
    private readonly site: Site,
  ) {
    this.#layout = new Layout(config, ['signin/signin.css']);
  }

  /** With `switchAt`, the page offers its other languages at that address, which has a query. */
  send(reply: FastifyReply, name: string, values: object, switchAt?: string): FastifyReply {
    const preferences = readPreferences(reply.request);
    const words = preferences.wording();
    const page = this.#layout.render(`signin/${name}`, {
      ...values,
      site: this.site,
      words,
      say: wordingFor(words.language),
      lang: preferences.chosen,
      translate: (text: Text) =>
        typeof text === 'string'
          ? text
          : (text[preferences.among(Object.keys(text)) ?? ''] ?? Object.values(text)[0]),
      choices: Object.entries(switchAt ? WORDINGS : {}).map(([language, wording]) => ({
        language,
        language_name: wording.name,
        direction: 'ltr',
        href: `${switchAt}&lang=${language}`,
        current: language === words.language,
      })),
    });
    return sendPrivately(reply, { ...page, refersToItself: true });
  }
}
