import type { FastifyInstance } from 'fastify';
import { HeraldError, messageOf } from '../../runtime/errors.ts';
import { letClientFinish } from '../../http/listener.ts';
import type { Log } from '../../runtime/log.ts';
import { nameFormLimit } from './form.ts';
import type { Views } from './views.ts';

const TITLES: Record<number, string> = {
  403: 'You may not do that',
  404: 'Not found',
  413: 'That is too large',
  500: 'Something went wrong',
};

/** Replies to every failure, and every unknown address, with a page. */
export function explainProblems(scope: FastifyInstance, views: Views, log: Log): void {
  scope.setErrorHandler((thrown, request, reply) => {
    const error = nameFormLimit(thrown, request);
    const { statusCode = 500 } = error as { statusCode?: number };
    const known = error instanceof HeraldError || statusCode < 500;
    const status = error instanceof HeraldError ? error.status : statusCode;
    if (!known) log.error({ err: error, route: request.routeOptions.url }, 'A console page failed');
    if (status === 413) letClientFinish(reply);
    return views.send(reply.code(status), 'problem', {
      title: TITLES[status] ?? 'That did not work',
      message: known ? messageOf(error) : 'Herald could not do that; its log has the cause.',
    });
  });
  scope.get('/*', { config: { role: 'viewer' } }, () => {
    throw new HeraldError('The console has no page at this address.', { status: 404 });
  });
}
