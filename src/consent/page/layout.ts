import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { FastifyReply } from 'fastify';
import nunjucks from 'nunjucks';
import { packageFile } from '../../package.ts';
import { ENGLISH } from './wording.ts';

export interface Page {
  html: string;
  contentSecurityPolicy: string;
}

const NO_FRAMING = "frame-ancestors 'none'";

/** Herald's own pages. The stylesheet is inlined, so that they need no other URL behind a path prefix. */
export class Layout {
  readonly #environment: nunjucks.Environment;
  readonly #contentSecurityPolicy: string;

  constructor(serverName: string) {
    const folder = packageFile('config/templates');
    // Browsers hash a style after normalising its line ends, which a Windows checkout changes.
    const stylesheet = readFileSync(`${folder}/style.css`, 'utf8').replaceAll('\r\n', '\n');
    const dates = new Intl.DateTimeFormat('en-GB', { dateStyle: 'long', timeZone: 'UTC' });
    this.#environment = new nunjucks.Environment(new nunjucks.FileSystemLoader(folder), {
      autoescape: true,
      trimBlocks: true,
      lstripBlocks: true,
    })
      .addGlobal('server_name', serverName)
      .addGlobal('stylesheet', stylesheet)
      .addGlobal('words', ENGLISH)
      .addFilter('date', (date: Date) => dates.format(date));
    this.#contentSecurityPolicy = [
      "default-src 'none'",
      `style-src 'sha256-${createHash('sha256').update(stylesheet).digest('base64')}'`,
      'img-src https: data:',
      "form-action 'self'",
      "base-uri 'none'",
      NO_FRAMING,
    ].join('; ');
  }

  render(name: string, values: object): Page {
    const html = this.#environment.render(`${name}.njk`, values);
    return { html, contentSecurityPolicy: this.#contentSecurityPolicy };
  }
}

/** A page from an admin's template, which may load styles, images and scripts from wherever it likes. */
export function adminPage(html: string): Page {
  return { html, contentSecurityPolicy: NO_FRAMING };
}

/** The address holds the user's signature, so it must reach no cache, search engine or other site. */
export function sendPage(reply: FastifyReply, { html, contentSecurityPolicy }: Page): FastifyReply {
  return reply
    .headers({
      'content-type': 'text/html; charset=utf-8',
      'content-security-policy': contentSecurityPolicy,
      'cache-control': 'no-store',
      'referrer-policy': 'no-referrer',
      'x-frame-options': 'DENY',
      'x-content-type-options': 'nosniff',
      'x-robots-tag': 'noindex',
    })
    .send(html);
}
