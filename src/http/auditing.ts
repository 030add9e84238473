import type { FastifyInstance, FastifyRequest } from 'fastify';
import { z } from 'zod';
import type { Clock } from '../runtime/clock.ts';
import type { Sql } from '../db/database.ts';
import { HeraldError } from '../runtime/errors.ts';
import type { Log } from '../runtime/log.ts';
import { asLocalUserId, requireLocalUserId } from '../matrix/user-id.ts';
import { fieldsOf, isDryRun, route, type AdminApi } from './admin-routes.ts';
import { auditEntry, beginAction, listAudit, noteResult, recordAction, type Action } from './audit-log.ts';
import { pageShape, userPaging } from '../db/paging.ts';
import { ADMIN_API_PREFIX, mayActAs } from './tokens.ts';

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

/** Lets the request of a known caller go on, or refuses it. A refusal for too low a role is recorded. */
export async function admit(parts: AuditParts, request: FastifyRequest, via: string): Promise<void> {
  const { name, role } = request.caller;
  const needed = request.routeOptions.config.role ?? 'admin';
  if (!mayActAs(role, needed)) {
    await recordAction(parts.db, { ...actionOf(request, parts.serverName), via }, 403, parts.clock());
    throw new HeraldError(`This takes the role ${needed}, and ${name} has ${role}.`, { status: 403 });
  }
  // PostgreSQL would fail on it.
  if (request.url.includes('%00')) throw new HeraldError('The URL holds a NUL (%00). Remove it.');
}

export function auditRoutes(api: AdminApi, { db, serverName }: AuditParts): void {
  api.get(
    '/audit',
    route('admin', {
      summary: 'List who did what, newest first',
      querystring: z.strictObject({
        ...userPaging,
        from: z.coerce.number().int().min(1).optional(),
        actor: z.string().optional().describe('Only what this token did'),
        user: z.string().optional().describe('Only what concerned this user'),
      }),
      response: { 200: pageShape(auditEntry, z.int()) },
    }),
    ({ query: { user, ...query } }) =>
      listAudit(db, { ...query, subject: user === undefined ? user : requireLocalUserId(user, serverName) }),
  );
}

function actionOf(request: FastifyRequest, serverName: string): Action {
  const path = (request.routeOptions.url ?? '').replace(ADMIN_API_PREFIX, '').replace(/:(\w+)/g, '{$1}');
  const details = fieldsOf(request);
  return {
    caller: request.caller,
    via: 'api',
    action: `${request.method} ${path}`,
    subject: typeof details.user === 'string' ? asLocalUserId(details.user, serverName) : undefined,
    details,
  };
}
