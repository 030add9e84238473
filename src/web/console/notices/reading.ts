import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { listDeliveries, listNotices } from '../../../core/notices/index.ts';
import type { Views } from '../views.ts';
import { asNoticeId, detailsOf } from './details.ts';
import type { NoticeParts } from './parts.ts';
import { previewOf } from './preview.ts';
import { progressOf, Tallies } from './progress.ts';
import { KINDS, labelled } from './labels.ts';

const PAGE = 25;
const READING = { config: { role: 'viewer' } } as const;

const deliveriesQuery = z.object({
  from: z.string().catch(''),
  state: z.enum(['queued', 'held', 'sent', 'skipped', 'failed']).optional().catch(undefined),
});

/** The parts of a notice's page that refresh themselves, with what each needs besides the notice's details. */
const FRAGMENTS = {
  progress: progressOf,
  async deliveries({ db }: NoticeParts, id: number, request: FastifyRequest): Promise<object> {
    const query = deliveriesQuery.parse(request.query);
    const { items, next } = await listDeliveries(db, id, { ...query, limit: PAGE });
    return { deliveries: items, next, query };
  },
  // Apart from the figures, whose every change would replace a button as it is being pressed.
  controls: async () => ({}),
};

export function readingPages(scope: FastifyInstance, parts: NoticeParts, views: Views): void {
  const { db } = parts;
  const totals = new Tallies(db);
  scope.get('/notices', READING, async (request, reply) => {
    const query = request.query as { from?: unknown; kind?: unknown };
    const from = asNoticeId(query.from);
    const kind = typeof query.kind === 'string' && KINDS.has(query.kind) ? query.kind : undefined;
    const { items, next } = await listNotices(db, { from, kind, limit: PAGE });
    const [notices, tallies] = [await labelled(db, items), await totals.of(items)];
    return views.send(reply, 'notices/list', { notices, tallies, from, kind, next });
  });
  scope.get('/notices/:id', READING, (_request, reply) => showNotice(parts, views, reply));
  for (const [name, read] of Object.entries(FRAGMENTS)) {
    scope.get(
      `/notices/:id/${name}`,
      { config: { role: 'viewer', fragment: true } },
      async (request, reply) => {
        const details = await detailsOf(db, request);
        const values = await read(parts, details.notice.id, request);
        return views.send(reply, `notices/${name}`, { ...details, ...values });
      },
    );
  }
}

export async function showNotice(
  parts: NoticeParts,
  views: Views,
  reply: FastifyReply,
  error?: string,
): Promise<FastifyReply> {
  const details = await detailsOf(parts.db, reply.request);
  const { id, message } = details.stored;
  return views.send(reply, 'notices/notice', {
    ...details,
    ...(await progressOf(parts, id)),
    ...(await FRAGMENTS.deliveries(parts, id, reply.request)),
    // A notice can hold something private, and the admin API gives other roles only its first words.
    preview: message && reply.request.caller.role === 'admin' && previewOf(parts, message),
    error,
  });
}
