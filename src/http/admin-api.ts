import type {
  FastifyBaseLogger,
  FastifyInstance,
  RawReplyDefaultExpression,
  RawRequestDefaultExpression,
  RawServerDefault,
} from 'fastify';
import { validatorCompiler, type ZodTypeProvider } from 'fastify-type-provider-zod';
import { HeraldError } from '../errors.ts';
import { ADMIN_API_PREFIX, bearerToken, mayActAs, sameSecret, type ApiToken, type Role } from './tokens.ts';

export type Caller = Omit<ApiToken, 'token'>;

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The least role that may call this route of the admin API. */
    role?: Role;
  }
  interface FastifyRequest {
    caller: Caller;
  }
}

export type AdminApi = FastifyInstance<
  RawServerDefault,
  RawRequestDefaultExpression,
  RawReplyDefaultExpression,
  FastifyBaseLogger,
  ZodTypeProvider
>;

/** Mounts the admin API. Every route added inside `addRoutes` needs a token, and must name its role. */
export function mountAdminApi(
  listener: FastifyInstance,
  tokens: ApiToken[],
  addRoutes: (api: AdminApi) => void,
): void {
  listener.register(
    (scope, _options, done) => {
      scope.setValidatorCompiler(validatorCompiler);
      scope.decorateRequest('caller');
      scope.addHook('onRoute', ({ config, url }) => {
        if (!config?.role) throw new Error(`${url} names no role`);
      });
      scope.addHook('onRequest', async (request, reply) => {
        reply.header('cache-control', 'no-store');
        request.caller = authorise(
          tokens,
          request.headers.authorization,
          request.routeOptions.config.role ?? 'admin',
        );
        // PostgreSQL would fail on it.
        if (request.url.includes('%00')) throw new HeraldError('The URL holds a NUL (%00). Remove it.');
      });
      addRoutes(scope.withTypeProvider<ZodTypeProvider>());
      done();
    },
    { prefix: ADMIN_API_PREFIX },
  );
}

function authorise(tokens: ApiToken[], authorization: string | undefined, needed: Role): Caller {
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
  if (!mayActAs(match.role, needed)) {
    throw new HeraldError(`This takes the role ${needed}, and ${match.name} has ${match.role}.`, {
      status: 403,
    });
  }
  return { name: match.name, role: match.role };
}
