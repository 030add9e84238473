import type { FastifyInstance, FastifyRequest } from 'fastify';
import { HeraldError } from '../../runtime/errors.ts';
import { depthRefusal } from '../../http/json-depth.ts';
import { compileValidator } from '../../http/validation.ts';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** A body that is not JSON may be a URL-encoded form. */
    takesForm?: boolean;
  }
}

const CORS = {
  'access-control-allow-origin': '*',
  'access-control-allow-methods': 'GET, POST, PUT, DELETE, OPTIONS',
  'access-control-allow-headers': 'Origin, X-Requested-With, Content-Type, Accept, Authorization',
  'access-control-expose-headers': 'Retry-After',
};

/** Lets browsers call every route under these prefixes. Set on the listener itself, to cover its 404 and 405. */
export function allowBrowsers(listener: FastifyInstance, prefixes: string[]): void {
  listener.addHook('onSend', (request, reply, _payload, done) => {
    if (prefixes.some((prefix) => request.url.startsWith(prefix))) {
      reply.headers(CORS).header('cache-control', 'no-store');
    }
    done();
  });
  for (const prefix of prefixes) {
    // A refused preflight would hide the 429 of the request itself.
    listener.options(`${prefix}/*`, { config: { rateLimit: false } }, async () => ({}));
  }
}

/** Reads every body as JSON, whatever its content type, and refuses as Matrix clients expect. */
export function speakMatrix(scope: FastifyInstance): void {
  scope.setValidatorCompiler(compileValidator);
  scope.removeAllContentTypeParsers();
  scope.addContentTypeParser(
    '*',
    { parseAs: 'string' },
    async (request: FastifyRequest, body: string | Buffer) => {
      const tooDeep = depthRefusal(String(body));
      if (tooDeep) throw tooDeep;
      try {
        return JSON.parse(String(body) || '{}') as unknown;
      } catch {
        const isForm = /^application\/x-www-form-urlencoded\b/i.test(request.headers['content-type'] ?? '');
        if (isForm && request.routeOptions.config.takesForm && !/^\s*\{/.test(String(body)))
          return Object.fromEntries(new URLSearchParams(String(body)));
        throw new HeraldError('The body is not JSON.', { errcode: 'M_NOT_JSON' });
      }
    },
  );
  scope.setErrorHandler((error: Error & { statusCode?: number }, _request, reply) => {
    if (error instanceof HeraldError && error.retryAfterMs !== undefined) {
      const { errcode, message, retryAfterMs } = error;
      reply.code(429).header('retry-after', Math.ceil(retryAfterMs / 1000));
      return reply.send({ errcode, error: message, retry_after_ms: retryAfterMs });
    }
    if (error.statusCode !== 429) throw error;
    return reply.code(429).send({
      errcode: 'M_LIMIT_EXCEEDED',
      error: 'Too many requests came from this address. Wait, then try again.',
      retry_after_ms: Number(reply.getHeader('retry-after')) * 1000,
    });
  });
}
