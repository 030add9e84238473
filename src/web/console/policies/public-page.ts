import type { FastifyReply } from 'fastify';
import type { Config } from '../../../config/load.ts';
import { Layout, sendPrivately } from '../../page/layout.ts';
import type { Shown } from './documents.ts';

export type SendPublicPage = (reply: FastifyReply, shown: Shown) => FastifyReply;

/** Draws a document that is not yet public as its public page will, with that page's own security policy. */
export function publicPageSender(config: Config): SendPublicPage {
  const layout = new Layout(config);
  return (reply, { document, text }) => {
    const locale = layout.locales.best(document.language);
    return sendPrivately(
      reply,
      layout.render('document', { root: config.public_baseurl, locale, document, text }),
    );
  };
}
