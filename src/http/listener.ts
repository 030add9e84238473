import Fastify from 'fastify';
import type { FastifyInstance, FastifyReply, FastifyRequest, FastifyServerOptions } from 'fastify';
import { codeOf, HeraldError, messageOf, Outage } from '../runtime/errors.ts';
import type { Log } from '../runtime/log.ts';
import { formatSize } from '../text/read-file.ts';

const METHODS = ['GET', 'POST', 'PUT', 'DELETE'] as const;

/** A listener that replies to every failure in the Matrix error shape. */
export function createListener(log: Log, options: FastifyServerOptions = {}): FastifyInstance {
  const listener = Fastify({
    // Request logs would hold personal links and tokens from query strings.
    logger: false,
    requestTimeout: 120_000,
    // Node.js looks for late requests only every 30 s unless told otherwise.
    http: { maxHeaderSize: 16 * 1024, headersTimeout: 10_000, connectionsCheckingInterval: 2000 },
    routerOptions: { maxParamLength: 1024 },
    frameworkErrors: (error, request, reply) => void sendError(log, error, request, reply),
    ...options,
  });
  listener.setErrorHandler((error, request, reply) => sendError(log, error, request, reply));
  // Not a not-found handler, which runs only after the body has been read and found to be well-formed.
  listener.addHook('onRequest', (request, reply, done) => {
    if (!request.is404) return done();
    const allowed = METHODS.filter((method) => listener.findRoute({ method, url: request.url }) !== null);
    const known = allowed.length > 0;
    if (known) reply.header('allow', allowed.join(', '));
    const error = known ? `${request.method} is not allowed here.` : 'There is no such route.';
    reply.code(known ? 405 : 404).send({ errcode: 'M_UNRECOGNIZED', error });
  });
  return listener;
}

export async function listen(
  listener: FastifyInstance,
  address: { host: string; port: number },
  where: string,
): Promise<string> {
  try {
    return await listener.listen({ host: address.host, port: address.port });
  } catch (cause) {
    const fix =
      codeOf(cause) === 'EADDRINUSE'
        ? 'Stop what is using the port, or choose another.'
        : 'Check the host and port.';
    throw new HeraldError(`${where}: cannot listen (${messageOf(cause)}). ${fix}`, { cause });
  }
}

function sendError(log: Log, thrown: unknown, request: FastifyRequest, reply: FastifyReply): FastifyReply {
  const [status, errcode, message] = describe(thrown, request);
  if (status === 500) log.error({ err: thrown, route: request.routeOptions.url }, 'A request failed');
  if (status === 413) letClientFinish(reply);
  return reply.code(status).type('application/json').send({ errcode, error: message });
}

function describe(error: unknown, request: FastifyRequest): [status: number, errcode: string, error: string] {
  if (error instanceof HeraldError) return [error.status, error.errcode, error.message];
  if (error instanceof Outage) return [503, 'M_UNKNOWN', `Herald is unavailable: ${error.message}.`];
  const status = (error as { statusCode?: number } | null)?.statusCode ?? 500;
  const code = codeOf(error) ?? '';
  const limit = request.routeOptions.bodyLimit;
  if (isBodyTooLarge(error))
    return [413, 'M_TOO_LARGE', `The request is over ${limit} bytes (${formatSize(limit)}).`];
  if (code.startsWith('FST_ERR_CTP')) return [400, 'M_NOT_JSON', 'The body is not JSON.'];
  if (code === 'FST_ERR_BAD_URL') return [400, 'M_INVALID_PARAM', 'The URL is malformed.'];
  if (status < 500) return [status, 'M_INVALID_PARAM', messageOf(error)];
  return [500, 'M_UNKNOWN', 'Herald could not do that; its log has the cause.'];
}

/**
 * Fastify's refusal of a body over the route's `bodyLimit`. Set that limit on routes, never on a content type's
 * parser, whose limit the error does not tell.
 */
export function isBodyTooLarge(error: unknown): boolean {
  return codeOf(error) === 'FST_ERR_CTP_BODY_TOO_LARGE';
}

/** Fastify would hang up, and a client that is still sending would then see a broken pipe in place of the reply. */
export function letClientFinish(reply: FastifyReply): void {
  reply.removeHeader('connection');
}
