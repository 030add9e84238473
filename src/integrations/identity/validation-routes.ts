import type { FastifyInstance, FastifyRequest } from 'fastify';
import { readAccounts } from '../../core/accounts/index.ts';
import { localesOf } from '../../config/locales.ts';
import { acceptedLanguages } from '../../text/locales-header.ts';
import { HeraldError } from '../../runtime/errors.ts';
import type { Channel, ChannelName } from './channel.ts';
import { didChannel } from './channels/did.ts';
import { emailChannel } from './channels/email.ts';
import { phoneChannel } from './channels/phone.ts';
import { JSON_ONLY, JSON_OR_FORM, V2, type Context } from './context.ts';
import { linkPage } from './link-page.ts';
import { requireNextLink } from './next-link.ts';
import { readParams, requestParams, sessionParams, tokenParams } from './params.ts';

export function validationRoutes(scope: FastifyInstance, context: Context): void {
  const { sessions, callerOf } = context;
  const page = linkPage(context);
  const channels: [ChannelName, Channel][] = [
    ['email', emailChannel(context)],
    ['msisdn', phoneChannel(context)],
    ['did', didChannel(context)],
  ];

  for (const [channel, read] of channels) {
    const base = `${V2}/validate/${channel}`;
    scope.post(`${base}/requestToken`, JSON_OR_FORM, (request) =>
      requestToken(context, request, channel, read),
    );
    scope.get(`${base}/submitToken`, page.options, (request, reply) => page.open(request, reply, channel));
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
    throw new HeraldError('The session has no token yet. Repeat requestToken.', {
      errcode: 'M_NO_VALID_SESSION',
    });
  });
}

async function requestToken(
  context: Context,
  request: FastifyRequest,
  channel: ChannelName,
  read: Channel,
): Promise<object> {
  const { config, db, sessions, callerOf } = context;
  const userId = await callerOf(request);
  const { client_secret, next_link } = readParams(requestParams, request.body);
  const challenge = read(request.body);
  const nextLink = next_link ? requireNextLink(config, next_link) : undefined;
  const account = (await readAccounts(db, [userId])).get(userId);
  const locale = localesOf(config).best(
    account?.language,
    ...acceptedLanguages(request.headers['accept-language']),
  );
  const tokenRequest = { ...challenge, userId, channel, clientSecret: client_secret, nextLink };
  const sid = await sessions.open(tokenRequest, (sid, token) => {
    const query = new URLSearchParams({ sid, client_secret, token });
    const link = `${config.public_baseurl}${V2.slice(1)}/validate/${channel}/submitToken?${query}`;
    return challenge.send({ token, link, userId, locale });
  });
  return { sid, ...challenge.extras };
}
