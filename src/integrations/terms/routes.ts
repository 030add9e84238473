import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import { HeraldError } from '../../runtime/errors.ts';
import { OpenId } from '../../matrix/openid.ts';
import { PublishedCache, type PublishedVersion } from '../../core/policies/index.ts';
import { acceptUrls, type TermsParts } from './accept.ts';
import { createAuthentication, register, tokenOf } from './authentication.ts';
import { allowBrowsers, speakMatrix } from './conventions.ts';
import { revokeToken } from './tokens.ts';

const PREFIXES = ['/_matrix/identity/v2', '/_matrix/integrations/v1'];
const FORWARD_AUTH = '/_herald/terms/v1/auth';
const bodyLimit = 256 * 1024;

const acceptance = z.object({ user_accepts: z.array(z.string()) });
const openIdCredentials = z.object({
  access_token: z.string().regex(/^[!-~]{1,2048}$/, 'must be the token from /openid/request_token'),
  matrix_server_name: z.string(),
});

export function mountTermsApi(listener: FastifyInstance, parts: TermsParts): void {
  const { db, config } = parts;
  const cache = new PublishedCache(db);
  const openId = new OpenId(config);
  const authenticate = createAuthentication(parts);

  /** A policy in the shape that `GET /terms` shares with `m.login.terms`: a version, and a document per language. */
  function policyEntry({ policy_id, version, documents }: PublishedVersion): [string, object] {
    const links = documents.map(
      ({ language, title, path }) => [language, { name: title, url: config.public_baseurl + path }] as const,
    );
    return [policy_id, { version, ...Object.fromEntries(links) }];
  }

  function serviceRoutes(scope: FastifyInstance, prefix: string): void {
    scope.get(`${prefix}/terms`, async () => ({
      policies: Object.fromEntries((await cache.fresh()).current().map(policyEntry)),
    }));

    scope.post<{ Body: z.output<typeof acceptance> }>(
      `${prefix}/terms`,
      { bodyLimit, schema: { body: acceptance } },
      async (request) => {
        const userId = await authenticate(tokenOf(request), { evenIfBehind: true });
        await acceptUrls(parts, await cache.fresh(), userId, request.body.user_accepts);
        return {};
      },
    );

    scope.post<{ Body: z.output<typeof openIdCredentials> }>(
      `${prefix}/account/register`,
      { bodyLimit, schema: { body: openIdCredentials } },
      async ({ body }) => ({ token: await register({ ...parts, openId }, body) }),
    );

    scope.get(`${prefix}/account`, async (request) => ({ user_id: await authenticate(tokenOf(request)) }));

    scope.post(`${prefix}/account/logout`, { bodyLimit }, async (request) => {
      if (await revokeToken(db, tokenOf(request))) return {};
      throw new HeraldError('The token is not known.', { status: 401, errcode: 'M_UNKNOWN_TOKEN' });
    });
  }

  // The first also covers the identity service's routes.
  allowBrowsers(listener, ['/_matrix/identity', '/_matrix/integrations/v1', FORWARD_AUTH]);
  listener.register(async (scope) => {
    speakMatrix(scope);
    for (const prefix of PREFIXES) serviceRoutes(scope, prefix);

    scope.get(FORWARD_AUTH, async (request, reply) => {
      // Traefik and Caddy send the first; the second is the custom with nginx.
      const uri = request.headers['x-forwarded-uri'] ?? request.headers['x-original-uri'] ?? request.url;
      const userId = await authenticate(tokenOf(request, String(uri)));
      // A header cannot hold every historical id. An encoded one starts with %40, so it is never another user's.
      reply.header('x-matrix-user-id', /^[ -~]+$/.test(userId) ? userId : encodeURIComponent(userId));
      return { user_id: userId };
    });
  });
}
