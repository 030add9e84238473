import type { FastifyReply } from 'fastify';
import nunjucks from 'nunjucks';
import type { Config } from '../../config/load.ts';
import { Layout, NO_FRAMING, sendPrivately } from '../page/layout.ts';
import { mayActAs, type Role } from '../../http/tokens.ts';
import { packageFile } from '../../runtime/package.ts';
import type { Site } from '../signin/site.ts';
import { ASSETS_VERSION } from './assets.ts';

const SECURITY_POLICY = [
  "default-src 'none'",
  "style-src 'self'",
  "script-src 'self'",
  "connect-src 'self'",
  "img-src 'self' data:",
  "form-action 'self'",
  "base-uri 'none'",
  NO_FRAMING,
].join('; ');

const UTC = new Intl.DateTimeFormat('en-GB', { dateStyle: 'medium', timeStyle: 'short', timeZone: 'UTC' });

/** What the console's templates can do with a value. */
const FILTERS = {
  number: (value: number | undefined): string => (value ?? 0).toLocaleString('en'),

  /** As in `{{ 3 | count("person", "people") }}`. */
  count: (value: number, one: string, many = `${one}s`): string =>
    `${value.toLocaleString('en')} ${value === 1 ? one : many}`,

  /** Rounded down, so that 100% means everyone. */
  percent: (part: number, whole: number): string =>
    whole > 0 ? `${Math.floor((1000 * part) / whole) / 10}%` : '–',

  /** In UTC, which the script turns into the reader's own zone. */
  time(value: Date | string | null | undefined): nunjucks.runtime.SafeString | string {
    if (!value) return '–';
    const time = new Date(value);
    return new nunjucks.runtime.SafeString(
      `<time datetime="${time.toISOString()}">${UTC.format(time)} UTC</time>`,
    );
  },
};

/** Renders the templates in `config/templates/console`, which may include those of the consent page. */
export class Views {
  readonly #environment: nunjucks.Environment;
  readonly #publicPages: Layout;

  constructor(
    private readonly config: Config,
    private readonly site: Site,
  ) {
    this.#publicPages = new Layout(config);
    this.#environment = new nunjucks.Environment(
      new nunjucks.FileSystemLoader(packageFile('config/templates')),
      { autoescape: true, trimBlocks: true, lstripBlocks: true },
    )
      .addGlobal('server_name', config.server_name)
      .addGlobal('root', site.path)
      .addGlobal('assets_version', ASSETS_VERSION);
    for (const [name, filter] of Object.entries(FILTERS)) this.#environment.addFilter(name, filter);
  }

  /** Sends a page, or a part of one. Templates also get `session`, `may(role)` and `done`. */
  send(reply: FastifyReply, name: string, values: object = {}): FastifyReply {
    const { session, query } = reply.request;
    const html = this.#environment.render(`console/${name}.njk`, {
      session,
      may: (needed: Role) => session?.role !== undefined && mayActAs(session.role, needed),
      done: (query as { done?: unknown } | undefined)?.done,
      ...values,
    });
    return sendPrivately(reply, { html, contentSecurityPolicy: SECURITY_POLICY, refersToItself: true });
  }

  /** Sends a document that is not yet public as its public page will show it, with that page's security policy. */
  sendDocument(reply: FastifyReply, shown: { document: { language: string }; text: object }): FastifyReply {
    const locale = this.#publicPages.locales.best(shown.document.language);
    const values = { ...shown, root: this.config.public_baseurl, locale };
    return sendPrivately(reply, this.#publicPages.render('document', values));
  }

  /** Ends a form's request, so that a reload repeats nothing. `done` is a word that the next page has a message for. */
  goTo(reply: FastifyReply, path: string, done?: string): FastifyReply {
    return reply.redirect(`${this.site.path}${path}${done ? `?done=${done}` : ''}`, 303);
  }
}
