import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import { listAudit } from '../../../http/audit-log.ts';
import type { AuditParts } from '../../../http/auditing.ts';
import { requireLocalUserId } from '../../../matrix/user-id.ts';
import { pagerOf, refusalOf, typed } from '../people/filter-form.ts';
import type { Views } from '../views.ts';
import { inWords } from './wording.ts';

const PER_PAGE = 50;

const querystring = z.object({ actor: typed, user: typed, from: z.coerce.number().int().min(1).optional() });

export function auditPages(scope: FastifyInstance, { db, serverName }: AuditParts, views: Views): void {
  scope.get<{ Querystring: z.output<typeof querystring> }>(
    '/audit',
    { config: { role: 'admin' }, schema: { querystring } },
    async ({ query }, reply) => {
      try {
        const subject = query.user && requireLocalUserId(query.user, serverName);
        const { items, next } = await listAudit(db, { ...query, subject, limit: PER_PAGE });
        return views.send(reply, 'audit/list', {
          query,
          entries: items.map(inWords),
          pager: pagerOf(query, next),
        });
      } catch (failure) {
        const { status, error } = refusalOf(failure);
        return views.send(reply.code(status), 'audit/list', { query, error });
      }
    },
  );
}
