import type { FastifyInstance } from 'fastify';
import type { ZodTypeProvider } from 'fastify-type-provider-zod';
import type { Database } from '../db/database.ts';
import { HeraldError } from '../runtime/errors.ts';
import type { AdminApi } from './admin-routes.ts';
import { admit, auditRequests, auditRoutes, type AuditParts } from './auditing.ts';
import { honourIdempotencyKeys } from './idempotency.ts';
import { limitJsonDepth } from './json-depth.ts';
import { describeRoutes, openApiRoutes } from './openapi.ts';
import { ADMIN_API_PREFIX, bearerToken, sameSecret, type ApiToken, type Caller } from './tokens.ts';
import { compileValidator } from './validation.ts';

export type { AdminApi, Caller };

type AdminApiParts = AuditParts & { db: Database; tokens: ApiToken[] };

/** Mounts the admin API. Every route added inside `addRoutes` needs a token, and must name its role. */
export function mountAdminApi(
  listener: FastifyInstance,
  parts: AdminApiParts,
  addRoutes: (api: AdminApi) => void,
): void {
  listener.register(
    async (scope) => {
      scope.setValidatorCompiler(compileValidator);
      // Reply schemas type the handlers and fill the document. They never strip or fail a finished action's reply.
      scope.setSerializerCompiler(() => (reply) => JSON.stringify(reply));
      limitJsonDepth(scope);
      await describeRoutes(scope);
      requireRoles(scope, parts);
      // In this order, a replayed reply is not recorded as a second action.
      honourIdempotencyKeys(scope, parts);
      auditRequests(scope, parts);

      const api = scope.withTypeProvider<ZodTypeProvider>();
      addRoutes(api);
      auditRoutes(api, parts);
      openApiRoutes(api);
    },
    { prefix: ADMIN_API_PREFIX },
  );
}

function requireRoles(scope: FastifyInstance, parts: AdminApiParts): void {
  scope.decorateRequest('caller');
  scope.addHook('onRoute', ({ config, url }) => {
    if (!config?.role) throw new Error(`${url} names no role`);
  });
  scope.addHook('onRequest', async (request, reply) => {
    reply.header('cache-control', 'no-store');
    request.caller = identify(parts.tokens, request.headers.authorization);
    await admit(parts, request, 'api');
  });
}

function identify(tokens: ApiToken[], authorization: string | undefined): Caller {
  const given = bearerToken(authorization);
  if (given === undefined) {
    const advice = 'Send an API token as "Authorization: Bearer ...".';
    throw new HeraldError(advice, { status: 401, errcode: 'M_MISSING_TOKEN' });
  }
  // Every token is compared, so that the time taken does not show which one matched.
  const [match] = tokens.filter(({ token }) => sameSecret(given, token));
  if (!match)
    throw new HeraldError('That is not one of the api_tokens that Herald started with.', { status: 401 });
  return { name: match.name, role: match.role };
}
