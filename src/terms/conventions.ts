import type { FastifyInstance } from 'fastify';
import { HeraldError } from '../errors.ts';
import { compileValidator } from '../http/validation.ts';

const CORS = {
  'access-control-allow-origin': '*',
  'access-control-allow-methods': 'GET, POST, PUT, DELETE, OPTIONS',
  'access-control-allow-headers': 'Origin, X-Requested-With, Content-Type, Accept, Authorization',
  'access-control-expose-headers': 'Retry-After',
};

/** Opens all under these prefixes to browsers. On the listener itself, so that its 404 and 405 are covered. */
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
  scope.addContentTypeParser('*', { parseAs: 'string' }, async (_request: unknown, body: string | Buffer) => {
    try {
      return JSON.parse(String(body) || '{}') as unknown;
    } catch {
      throw new HeraldError('The body is not JSON.', { errcode: 'M_NOT_JSON' });
    }
  });
  scope.setErrorHandler((error: { statusCode?: number }, _request, reply) => {
    if (error.statusCode !== 429) throw error;
    return reply.code(429).send({
      errcode: 'M_LIMIT_EXCEEDED',
      error: 'Too many requests came from this address. Wait, then try again.',
      retry_after_ms: Number(reply.getHeader('retry-after')) * 1000,
    });
  });
}
