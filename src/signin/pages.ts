import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { FastifyReply, FastifyRequest } from 'fastify';
import nunjucks from 'nunjucks';
import type { Text } from '../../config/providers/types.d.ts';
import type { Config } from '../config/load.ts';
import { readPreferences } from '../consent/page/fields.ts';
import { NO_FRAMING, sendPrivately } from '../consent/page/layout.ts';
import { packageFile } from '../package.ts';
import type { Site } from './site.ts';
import { wordingFor, WORDINGS } from './wording.ts';

export const languageOf = (request: FastifyRequest): string => readPreferences(request).wording().language;

/** Renders `config/templates/signin` in the consent page's layout. */
export class Pages {
  readonly #environment: nunjucks.Environment;
  readonly #contentSecurityPolicy: string;

  constructor({ server_name }: Config, site: Site) {
    const folder = packageFile('config/templates');
    const stylesheet = ['style.css', 'signin/signin.css']
      .map((name) => readFileSync(`${folder}/${name}`, 'utf8').replaceAll('\r\n', '\n'))
      .join('');
    const options = { autoescape: true, trimBlocks: true, lstripBlocks: true };
    this.#environment = new nunjucks.Environment(new nunjucks.FileSystemLoader(folder), options);
    for (const [name, value] of Object.entries({ server_name, stylesheet, site }))
      this.#environment.addGlobal(name, value);
    const style = `style-src 'sha256-${hash('sha256', stylesheet, 'base64')}'`;
    this.#contentSecurityPolicy = `default-src 'none'; ${style}; img-src data:; form-action 'self'; base-uri 'none'; ${NO_FRAMING}`;
  }

  /** With `switchAt`, the page offers its other languages at that address, which has a query. */
  send(reply: FastifyReply, name: string, values: object, switchAt?: string): FastifyReply {
    const preferences = readPreferences(reply.request);
    const words = preferences.wording();
    const html = this.#environment.render(`signin/${name}.njk`, {
      ...values,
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
    return sendPrivately(reply, {
      html,
      contentSecurityPolicy: this.#contentSecurityPolicy,
      refersToItself: true,
    });
  }
}
