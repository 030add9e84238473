import Fastify, {
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest,
  type FastifyServerOptions,
} from 'fastify';
import { codeOf, HeraldError, messageOf, Outage } from '../runtime/errors.ts';
import type { Log } from '../runtime/log.ts';
import { formatSize } from '../text/read-file.ts';
import { isBodyTooLarge, letClientFinish } from './too-large.ts';

const METHODS = ['GET', 'POST', 'PUT', 'DELETE'] as const;

export interface MatrixErrorBody {
  errcode: string;
  error: string;
}

/** A listener that answers every failure in the Matrix error shape. */
export function createListener(log: Log, options: FastifyServerOptions = {}): FastifyInstance {
  const listener = Fastify({
    // Request logs would hold personal links and tokens from query strings.
    logger: false,
    requestTimeout: 120_000,
    // Node.js looks for late requests only every 30 s unless told otherwise.
    http: { maxHeaderSize: 16 * 1024, headersTimeout: 10_000, connectionsCheckingInterval: 2000 },
    routerOptions: { maxParamLength: 1024 },
    frameworkErrors: (error, request, reply) => void answerError(log, error, request, reply),
    ...options,
  });
  listener.setErrorHandler((error, request, reply) => answerError(log, error, request, reply));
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

function answerError(log: Log, error: unknown, request: FastifyRequest, reply: FastifyReply): FastifyReply {
  const [status, body] = describe(error, request);
  if (status === 500) log.error({ err: error, route: request.routeOptions.url }, 'A request failed');
  if (status === 413) letClientFinish(reply);
  return reply.code(status).type('application/json').send(body);
}

function describe(error: unknown, request: FastifyRequest): [number, MatrixErrorBody] {
  if (error instanceof HeraldError) return [error.status, { errcode: error.errcode, error: error.message }];
  if (error instanceof Outage)
    return [503, { errcode: 'M_UNKNOWN', error: `Herald is unavailable: ${error.message}.` }];
  const status = (error as { statusCode?: number } | null)?.statusCode ?? 500;
  const code = codeOf(error) ?? '';
  if (isBodyTooLarge(error)) {
    const limit = request.routeOptions.bodyLimit;
    return [
      413,
      { errcode: 'M_TOO_LARGE', error: `The request is over ${limit} bytes (${formatSize(limit)}).` },
    ];
  }
  if (code.startsWith('FST_ERR_CTP')) return [400, { errcode: 'M_NOT_JSON', error: 'The body is not JSON.' }];
  if (code === 'FST_ERR_BAD_URL')
    return [400, { errcode: 'M_INVALID_PARAM', error: 'The URL is malformed.' }];
  if (status < 500) return [status, { errcode: 'M_INVALID_PARAM', error: messageOf(error) }];
  return [500, { errcode: 'M_UNKNOWN', error: 'Herald could not do that; its log has the cause.' }];
}
