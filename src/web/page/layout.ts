import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { FastifyReply } from 'fastify';
import nunjucks from 'nunjucks';
import type { Config } from '../../config/load.ts';
import { localesOf, type Locale, type Locales } from '../../config/locales.ts';
import { packageFile } from '../../runtime/package.ts';
import { CARD_IMAGE_PATH, type PublishedDocument } from '../../core/policies/index.ts';
import type { Preferences } from './languages.ts';

export interface Page {
  html: string;
  contentSecurityPolicy: string;
  /** Lets a request from this page to Herald name the page's address. */
  refersToItself?: boolean;
}

/** A template gets these, and the locale's `t`. */
type Values = { locale?: Locale; [name: string]: unknown };

export const NO_FRAMING = "frame-ancestors 'none'";

/** Herald's own pages. The stylesheet is inlined, so that they need no other URL behind a path prefix. */
export class Layout {
  readonly cardImage: Buffer;
  readonly locales: Locales;
  readonly #environment: nunjucks.Environment;
  readonly #contentSecurityPolicy: string;

  /** `moreStyles` names stylesheets in the templates folder that only this layout's pages need. */
  constructor(config: Config, moreStyles: string[] = []) {
    this.locales = localesOf(config);
    const folder = packageFile('config/templates');
    this.cardImage = readFileSync(`${folder}/card.png`);
    // Browsers hash a style after normalising its line ends, which a Windows checkout changes.
    const stylesheet = ['style.css', ...moreStyles]
      .map((name) => readFileSync(`${folder}/${name}`, 'utf8').replaceAll('\r\n', '\n'))
      .join('\n');
    this.#environment = new nunjucks.Environment(new nunjucks.FileSystemLoader(folder), {
      autoescape: true,
      trimBlocks: true,
      lstripBlocks: true,
    })
      .addGlobal('server_name', config.server_name)
      .addGlobal('public_baseurl', config.public_baseurl)
      .addGlobal('has_account_page', config.account_page.enabled)
      .addGlobal('card_image', CARD_IMAGE_PATH)
      .addGlobal('stylesheet', stylesheet);
    this.#contentSecurityPolicy = [
      "default-src 'none'",
      `style-src 'sha256-${hash('sha256', stylesheet, 'base64')}'`,
      'img-src https: data:',
      "form-action 'self'",
      "base-uri 'none'",
      NO_FRAMING,
    ].join('; ');
  }

  /** With no preference that Herald has texts for, the page follows its first document. */
  localeFor({ wanted }: Preferences, document?: PublishedDocument): Locale {
    return this.locales.best(...wanted, document?.language);
  }

  render(name: string, values: Values): Page {
    return { html: this.fragment(name, values), contentSecurityPolicy: this.#contentSecurityPolicy };
  }

  fragment(name: string, values: Values): string {
    return this.#environment.render(`${name}.njk`, { ...values, t: values.locale?.t });
  }
}

/** The address may hold the user's signature, so it must reach no cache, search engine or other site. */
export function sendPrivately(reply: FastifyReply, page: Page): FastifyReply {
  return send(reply.headers({ 'cache-control': 'no-store', 'x-robots-tag': 'noindex' }), page);
}

/** Ends a form's request, so that a reload repeats nothing. */
export function redirectPrivately(reply: FastifyReply, path: string): FastifyReply {
  return reply.header('cache-control', 'no-store').redirect(path, 303);
}

/** A document never changes, but the note above it that a newer version exists does. */
export function sendPublicly(reply: FastifyReply, page: Page): FastifyReply {
  const etag = `"${hash('sha256', page.html, 'base64url').slice(0, 22)}"`;
  reply.headers({ 'cache-control': 'public, max-age=60', etag });
  return reply.request.headers['if-none-match']?.includes(etag) ? reply.code(304).send() : send(reply, page);
}

function send(reply: FastifyReply, { html, contentSecurityPolicy, refersToItself }: Page): FastifyReply {
  return reply
    .headers({
      'content-type': 'text/html; charset=utf-8',
      'content-security-policy': contentSecurityPolicy,
      'referrer-policy': refersToItself ? 'same-origin' : 'no-referrer',
      'x-frame-options': 'DENY',
      'x-content-type-options': 'nosniff',
    })
    .send(html);
}
