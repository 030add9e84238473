import type { FastifyInstance, FastifyRequest } from 'fastify';
import { z } from 'zod';
import type { Clock } from '../runtime/clock.ts';
import type { Sql } from '../db/database.ts';
import type { Log } from '../runtime/log.ts';
import { asLocalUserId, requireLocalUserId } from '../matrix/user-id.ts';
import type { AdminApi } from './api-types.ts';
import { auditEntry, beginAction, listAudit, noteResult, recordAction, type Action } from './audit-log.ts';
import { pageShape, userPaging } from '../db/paging.ts';
import { fieldsOf, isDryRun } from './request-fields.ts';
import { ADMIN_API_PREFIX } from './tokens.ts';

export interface AuditParts {
  db: Sql;
  clock: Clock;
  log: Log;
  serverName: string;
}

/** Records every change and every `sensitive` read in this scope. What cannot be recorded is not done. */
export function auditRequests(scope: FastifyInstance, { db, clock, log, serverName }: AuditParts): void {
  const begun = new WeakMap<FastifyRequest, { id: number; reply?: object }>();

  scope.addHook('preHandler', async (request) => {
    const reads = request.method === 'GET' || request.method === 'HEAD';
    if (reads ? !request.routeOptions.config.sensitive : isDryRun(request)) return;
    begun.set(request, { id: await beginAction(db, actionOf(request, serverName), clock()) });
  });
  scope.addHook('preSerialization', async (request, _reply, payload) => {
    const entry = begun.get(request);
    if (entry) entry.reply = payload as object;
    return payload;
  });
  scope.addHook('onSend', async (request, reply, payload) => {
    const entry = begun.get(request);
    if (!entry) return payload;
    begun.delete(request);
    await noteResult({ db, log }, entry.id, reply.statusCode, entry.reply);
    return payload;
  });
}

export function recordRefusal({ db, clock, serverName }: AuditParts, request: FastifyRequest): Promise<void> {
  return recordAction(db, actionOf(request, serverName), 403, clock());
}

export function auditRoutes(api: AdminApi, { db, serverName }: AuditParts): void {
  api.get(
    '/audit',
    {
      config: { role: 'admin' },
      schema: {
        summary: 'List who did what, newest first',
        querystring: z.strictObject({
          ...userPaging,
          from: z.coerce.number().int().min(1).optional(),
          actor: z.string().optional().describe('Only what this token did'),
          user: z.string().optional().describe('Only what concerned this user'),
        }),
        response: { 200: pageShape(auditEntry, z.int()) },
      },
    },
    ({ query: { user, ...query } }) =>
      listAudit(db, { ...query, subject: user === undefined ? user : requireLocalUserId(user, serverName) }),
  );
}

function actionOf(request: FastifyRequest, serverName: string): Action {
  const route = (request.routeOptions.url ?? '').replace(ADMIN_API_PREFIX, '').replace(/:(\w+)/g, '{$1}');
  const details = fieldsOf(request);
  return {
    caller: request.caller,
    via: 'api',
    action: `${request.method} ${route}`,
    subject: typeof details.user === 'string' ? asLocalUserId(details.user, serverName) : undefined,
    details,
  };
}
