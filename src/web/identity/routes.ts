// The identity service's API, and the page that a person gets on opening the link in its mail.
import type { FastifyInstance, FastifyReply } from 'fastify';
import { CHANNELS, V2, type IdentityParts } from '../../integrations/identity/context.ts';
import { allowedNextLink, readParams, tokenParams } from '../../integrations/identity/params.ts';
import { identityApi } from '../../integrations/identity/routes.ts';
import { Sessions } from '../../integrations/identity/sessions.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { readPreferences } from '../page/fields.ts';
import { Layout, sendPrivately } from '../page/layout.ts';

export async function identityService(scope: FastifyInstance, parts: IdentityParts): Promise<void> {
  await identityApi(scope, parts);
  const [layout, sessions] = [new Layout(parts.config), new Sessions(parts)];

  function show(reply: FastifyReply, outcome: 'confirmed' | 'expired' | 'wrong' | 'failed'): FastifyReply {
    const locale = layout.localeFor(readPreferences(reply.request));
    return sendPrivately(reply, layout.render('identity/outcome', { locale, outcome }));
  }

  function errorHandler(error: Error & { statusCode?: number }, _: unknown, reply: FastifyReply): void {
    if (error instanceof HeraldError)
      return void show(reply.code(error.status), error.errcode === 'M_SESSION_EXPIRED' ? 'expired' : 'wrong');
    if (error.statusCode !== 429) parts.log.error({ err: error }, 'A validation link could not be checked');
    show(reply.code(error.statusCode ?? 500), 'failed');
  }

  // A link cannot carry an access token, so none is asked for. A mail program's HEAD must not validate it.
  const options = { exposeHeadRoute: false, errorHandler };
  for (const channel of CHANNELS) {
    scope.get(`${V2}/validate/${channel}/submitToken`, options, async ({ query }, reply) => {
      const { next_link } = await sessions.submit(readParams(tokenParams, query, 'querystring'), { channel });
      // Checked again, since the admin may have taken the site off the list.
      const next = next_link && allowedNextLink(parts.config, next_link);
      return next ? reply.header('referrer-policy', 'no-referrer').redirect(next) : show(reply, 'confirmed');
    });
  }
}
