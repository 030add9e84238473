import type { FastifyInstance } from 'fastify';
import type { ZodTypeProvider } from 'fastify-type-provider-zod';
import { HeraldError } from '../runtime/errors.ts';
import type { AdminApi } from './api-types.ts';
import { auditRequests, auditRoutes, recordRefusal, type AuditParts } from './auditing.ts';
import { honourIdempotencyKeys, type IdempotencyParts } from './idempotency.ts';
import { limitJsonDepth } from './json-depth.ts';
import { describeRoutes, openApiRoutes } from './openapi.ts';
import { ADMIN_API_PREFIX, bearerToken, mayActAs, sameSecret, type ApiToken, type Caller } from './tokens.ts';
import { compileValidator } from './validation.ts';

export type { AdminApi, Caller };

export type AdminApiParts = AuditParts & IdempotencyParts & { tokens: ApiToken[] };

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
      // In this order, a replayed answer is not recorded as a second action.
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
    const { name, role } = (request.caller = identify(parts.tokens, request.headers.authorization));
    const needed = request.routeOptions.config.role ?? 'admin';
    if (!mayActAs(role, needed)) {
      await recordRefusal(parts, request);
      throw new HeraldError(`This takes the role ${needed}, and ${name} has ${role}.`, { status: 403 });
    }
    // PostgreSQL would fail on it.
    if (request.url.includes('%00')) throw new HeraldError('The URL holds a NUL (%00). Remove it.');
  });
}

function identify(tokens: ApiToken[], authorization: string | undefined): Caller {
  const given = bearerToken(authorization);
  if (given === undefined) {
    throw new HeraldError('Send an API token as "Authorization: Bearer ...".', {
      status: 401,
      errcode: 'M_MISSING_TOKEN',
    });
  }
  const [match] = tokens.filter(({ token }) => sameSecret(given, token));
  if (!match)
    throw new HeraldError('That is not one of the api_tokens that Herald started with.', { status: 401 });
  return { name: match.name, role: match.role };
}
