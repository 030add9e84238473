import type { FastifyReply } from 'fastify';
import nunjucks from 'nunjucks';
import type { Config } from '../../config/load.ts';
import { NO_FRAMING, sendPrivately } from '../page/layout.ts';
import { mayActAs, type Role } from '../../http/tokens.ts';
import { packageFile } from '../../runtime/package.ts';
import type { Site } from '../signin/site.ts';
import type { Assets } from './assets.ts';
import { FILTERS } from './filters.ts';

const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "style-src 'self'",
  "script-src 'self'",
  "connect-src 'self'",
  "img-src 'self' data:",
  "form-action 'self'",
  "base-uri 'none'",
  NO_FRAMING,
].join('; ');

/** Renders the templates in `config/templates/console`, which may include those of the consent page. */
export class Views {
  readonly #environment: nunjucks.Environment;

  constructor(
    { server_name }: Config,
    private readonly site: Site,
    assets: Assets,
  ) {
    this.#environment = new nunjucks.Environment(
      new nunjucks.FileSystemLoader(packageFile('config/templates')),
      { autoescape: true, trimBlocks: true, lstripBlocks: true },
    )
      .addGlobal('server_name', server_name)
      .addGlobal('root', site.path)
      .addGlobal('assets_version', assets.version);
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
    return sendPrivately(reply, {
      html,
      contentSecurityPolicy: CONTENT_SECURITY_POLICY,
      refersToItself: true,
    });
  }

  /** Ends a form's request, so that a reload repeats nothing. `done` is a word that the next page has a message for. */
  goTo(reply: FastifyReply, path: string, done?: string): FastifyReply {
    return reply.redirect(`${this.site.path}${path}${done ? `?done=${done}` : ''}`, 303);
  }
}
