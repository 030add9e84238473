import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { listDeliveries, listNotices } from '../../../core/notices/index.ts';
import type { Views } from '../views.ts';
import { isKnownKind, labelled } from './labels.ts';
import type { NoticeParts } from './parts.ts';
import { progressOf, Tallies } from './progress.ts';
import { shownAs } from './shown.ts';
import { asNoticeId, subjectOf } from './subject.ts';

const PAGE = 25;
const READING = { config: { role: 'viewer' } } as const;
const LIVE = { config: { role: 'viewer', fragment: true } } as const;

const deliveriesQuery = z.object({
  from: z.string().catch(''),
  state: z.enum(['queued', 'held', 'sent', 'skipped', 'failed']).optional().catch(undefined),
});

export function readingPages(scope: FastifyInstance, parts: NoticeParts, views: Views): void {
  const { db } = parts;
  const tallies = new Tallies(db);

  scope.get<{ Querystring: { from?: unknown; kind?: unknown } }>(
    '/notices',
    READING,
    async ({ query }, reply) => {
      const from = asNoticeId(query.from);
      const kind = typeof query.kind === 'string' && isKnownKind(query.kind) ? query.kind : undefined;
      const { items, next } = await listNotices(db, { from, kind, limit: PAGE });
      const notices = await labelled(db, items);
      return views.send(reply, 'notices/list', {
        notices,
        tallies: await tallies.of(items),
        from,
        kind,
        next,
      });
    },
  );
  scope.get('/notices/:id', READING, (_request, reply) => showNotice(parts, views, reply));
  scope.get('/notices/:id/progress', LIVE, async (request, reply) => {
    const subject = await subjectOf(db, request);
    return views.send(reply, 'notices/progress', {
      ...subject,
      ...(await progressOf(parts, subject.notice.id)),
    });
  });
  scope.get('/notices/:id/deliveries', LIVE, async (request, reply) => {
    const { notice } = await subjectOf(db, request);
    return views.send(reply, 'notices/deliveries', {
      notice,
      ...(await deliveriesAsked(parts, request, notice.id)),
    });
  });
  // Apart from the figures, whose every change would replace a button as it is being pressed.
  scope.get('/notices/:id/controls', LIVE, async (request, reply) =>
    views.send(reply, 'notices/controls', await subjectOf(db, request)),
  );
}

async function deliveriesAsked({ db }: NoticeParts, request: FastifyRequest, id: number): Promise<object> {
  const query = deliveriesQuery.parse(request.query);
  const { items, next } = await listDeliveries(db, id, { ...query, limit: PAGE });
  return { deliveries: items, next, query };
}

export async function showNotice(
  parts: NoticeParts,
  views: Views,
  reply: FastifyReply,
  error?: string,
): Promise<FastifyReply> {
  const subject = await subjectOf(parts.db, reply.request);
  const { id, message } = subject.stored;
  return views.send(reply, 'notices/notice', {
    ...subject,
    ...(await progressOf(parts, id)),
    // A notice can hold something private, and the admin API gives other roles only its first words.
    shown: message && reply.request.caller.role === 'admin' && shownAs(parts, message),
    ...(await deliveriesAsked(parts, reply.request, id)),
    error,
  });
}
