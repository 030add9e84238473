import type { FastifyReply } from 'fastify';
import type { Config } from '../../../config/load.ts';
import { Preferences } from '../../page/languages.ts';
import { Layout, sendPrivately } from '../../page/layout.ts';
import type { Shown } from './documents.ts';

export type SendPublicPage = (reply: FastifyReply, shown: Shown) => FastifyReply;

/** Draws a document that is not yet public as its public page will, with that page's own security policy. */
export function publicPageSender(config: Config): SendPublicPage {
  const layout = new Layout(config);
  return (reply, { document, text }) => {
    const words = new Preferences(document.language).wording(document);
    return sendPrivately(
      reply,
      layout.render('document', { root: config.public_baseurl, words, document, text }),
    );
  };
}
