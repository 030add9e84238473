import type { FastifyReply, FastifyRequest, RouteShorthandOptions } from 'fastify';
import { readPreferences } from '../../web/page/fields.ts';
import { Layout, sendPrivately } from '../../web/page/layout.ts';
import { HeraldError } from '../../runtime/errors.ts';
import type { ChannelName } from './channel.ts';
import type { Context } from './context.ts';
import { allowedNextLink } from './next-link.ts';
import { readParams, tokenParams } from './params.ts';

export interface LinkPage {
  options: RouteShorthandOptions;
  open(request: FastifyRequest, reply: FastifyReply, channel: ChannelName): Promise<FastifyReply>;
}

/** What a person gets on opening the link. It takes no access token, since a link in a mail cannot carry one. */
export function linkPage({ config, sessions, log }: Context): LinkPage {
  const layout = new Layout(config);

  function show(reply: FastifyReply, outcome: 'confirmed' | 'expired' | 'wrong' | 'failed'): FastifyReply {
    const locale = layout.localeFor(readPreferences(reply.request));
    return sendPrivately(reply, layout.render('identity/outcome', { locale, outcome }));
  }

  return {
    options: {
      // A mail program that only probes the link must not validate it.
      exposeHeadRoute: false,
      errorHandler(error, _request, reply): FastifyReply {
        if (error instanceof HeraldError)
          return show(reply.code(error.status), error.errcode === 'M_SESSION_EXPIRED' ? 'expired' : 'wrong');
        if (error.statusCode !== 429) log.error({ err: error }, 'A validation link could not be checked');
        return show(reply.code(error.statusCode ?? 500), 'failed');
      },
    },
    async open({ query }, reply, channel): Promise<FastifyReply> {
      const { next_link } = await sessions.submit(readParams(tokenParams, query, 'querystring'), { channel });
      // Checked again, since the admin may have taken the site off the list.
      const next = next_link && allowedNextLink(config, next_link);
      return next ? reply.header('referrer-policy', 'no-referrer').redirect(next) : show(reply, 'confirmed');
    },
  };
}
