import { Readable } from 'node:stream';
import type { FastifyInstance, FastifyReply } from 'fastify';
import { z } from 'zod';
import { formatExport, pagesOfEntries, readFilter } from '../../../core/ledger/index.ts';
import type { AuditParts } from '../../../http/auditing.ts';
import { asLocalUserId, localpartOf } from '../../../matrix/user-id.ts';
import { audited } from '../access.ts';
import type { Views } from '../views.ts';
import { refusalOf, typed } from './filter-form.ts';

const querystring = z.object({
  format: z.enum(['csv', 'jsonl']).default('csv'),
  policy: typed,
  user: typed,
  since: typed,
  recorded_since: typed,
});
type Query = z.output<typeof querystring>;

export function exportPages(scope: FastifyInstance, parts: AuditParts, views: Views): void {
  const { db, clock, serverName } = parts;
  const options = { config: { role: 'viewer' }, schema: { querystring } } as const;

  async function sendForm(reply: FastifyReply, query: Query, error?: string): Promise<FastifyReply> {
    const policies = await db.query(
      `SELECT DISTINCT ON (policy_id) policy_id, name FROM policy_versions
       WHERE published_at IS NOT NULL ORDER BY policy_id, position DESC`,
    );
    return views.send(reply, 'people/export', { query, policies, error });
  }

  scope.get<{ Querystring: Query }>('/export', options, ({ query }, reply) => sendForm(reply, query));

  scope.get<{ Querystring: Query }>('/export/download', options, async (request, reply) => {
    const { query } = request;
    const subject = query.user && asLocalUserId(query.user, serverName);
    try {
      const action = { action: 'GET /consent/export', subject, details: query };
      const filter = await audited(parts, request, action, () => readFilter(db, query, serverName));
      const whose = subject ? `-${localpartOf(subject).replace(/[^\w.-]/g, '_')}` : '';
      return reply
        .headers(downloadHeaders(`consent${whose}`, query.format, clock()))
        .send(Readable.from(formatExport(pagesOfEntries(db, filter), query.format), { objectMode: false }));
    } catch (failure) {
      const { status, error } = refusalOf(failure);
      return sendForm(reply.code(status), query, error);
    }
  });
}

export function downloadHeaders(name: string, format: Query['format'], now: Date): Record<string, string> {
  return {
    'content-type': `${format === 'csv' ? 'text/csv' : 'application/jsonl'}; charset=utf-8`,
    'content-disposition': `attachment; filename="${name}-${now.toISOString().slice(0, 10)}.${format}"`,
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
  };
}
