import type { FastifyInstance } from 'fastify';
import { localesOf } from '../../config/locales.ts';
import { readAccounts } from '../../core/accounts/index.ts';
import { acceptedLanguages } from '../../text/accept-language.ts';
import { didChannel } from './channels/did.ts';
import { emailChannel } from './channels/email.ts';
import { phoneChannel } from './channels/phone.ts';
import {
  CHANNELS,
  JSON_ONLY,
  JSON_OR_FORM,
  refusal,
  V2,
  type CallerOf,
  type IdentityParts,
} from './context.ts';
import { allowedNextLink, readParams, requestParams, sessionParams, tokenParams } from './params.ts';
import { Sessions } from './sessions.ts';

const UNLISTED_SITE =
  '`next_link` leads to a site that this server does not redirect to. Leave it out, or have the admin list the site in identity.next_link_origins.';

/** The page behind the link in a mail is in web/identity. */
export function validationRoutes(scope: FastifyInstance, parts: IdentityParts, callerOf: CallerOf): void {
  const { config, db } = parts;
  const sessions = new Sessions(parts);
  const channels = { email: emailChannel(parts), msisdn: phoneChannel(parts), did: didChannel(parts) };

  for (const channel of CHANNELS) {
    const base = `${V2}/validate/${channel}`;
    scope.post(`${base}/requestToken`, JSON_OR_FORM, async (request) => {
      const userId = await callerOf(request);
      const { client_secret, next_link } = readParams(requestParams, request.body);
      const challenge = channels[channel](request.body);
      const nextLink = next_link ? allowedNextLink(config, next_link) : undefined;
      if (next_link && !nextLink) throw refusal('M_INVALID_PARAM', UNLISTED_SITE);
      const language = (await readAccounts(db, [userId])).get(userId)?.language;
      const locale = localesOf(config).best(
        language,
        ...acceptedLanguages(request.headers['accept-language']),
      );
      const tokenRequest = { ...challenge, userId, channel, clientSecret: client_secret, nextLink };
      const sid = await sessions.open(tokenRequest, (sid, token) => {
        const query = new URLSearchParams({ sid, client_secret, token });
        const link = `${config.public_baseurl}${base.slice(1)}/submitToken?${query}`;
        return challenge.send({ token, link, userId, locale });
      });
      return { sid, ...challenge.extras };
    });
    scope.post(`${base}/submitToken`, JSON_OR_FORM, async (request) => {
      const userId = await callerOf(request);
      await sessions.submit(readParams(tokenParams, request.body), { userId, channel });
      return { success: true };
    });
    scope.post(`${base}/cancelToken`, JSON_ONLY, async (request) => {
      const userId = await callerOf(request);
      await sessions.cancel(readParams(tokenParams, request.body), { userId, channel });
      return {};
    });
  }

  scope.post(`${V2}/validate/did/encryptedToken`, JSON_ONLY, async (request) => {
    const owner = { userId: await callerOf(request), channel: 'did' as const };
    const { encrypted_token } = await sessions.find(readParams(sessionParams, request.body), owner);
    if (encrypted_token) return { encrypted_token };
    throw refusal('M_NO_VALID_SESSION', 'The session has no token yet. Repeat requestToken.');
  });
}
