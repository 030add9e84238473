import type { FastifyInstance, FastifyRequest } from 'fastify';
import { HeraldError } from '../../runtime/errors.ts';
import { beginAction, noteResult, type Action } from '../../http/audit-log.ts';
import { admit, type AuditParts } from '../../http/auditing.ts';

const VIA = 'console';

/** Every route added afterwards must name its role. A refusal comes before the body is read, and is recorded. */
export function requireRoles(scope: FastifyInstance, parts: AuditParts): void {
  scope.decorateRequest('caller');
  scope.addHook('onRoute', ({ config, url }) => {
    if (!config?.role && !config?.anonymous) throw new Error(`${url} names no role`);
  });
  scope.addHook('onRequest', async (request) => {
    if (!request.routeOptions.config.role) return;
    const { name, role } = request.session;
    if (!role) throw new HeraldError(`${name} has no role in the console.`, { status: 403 });
    request.caller = { name, role };
    await admit(parts, request, VIA);
  });
}

/**
 * Does `work` as an entry of the audit log; what cannot be recorded is not done. Name the action as the admin
 * API's route for it, so that one search finds both.
 */
export async function audited<Result>(
  { db, clock, log }: AuditParts,
  { caller }: FastifyRequest,
  action: Omit<Action, 'caller' | 'via'>,
  work: () => Promise<Result>,
): Promise<Result> {
  const id = await beginAction(db, { ...action, caller, via: VIA }, clock());
  try {
    const result = await work();
    await noteResult({ db, log }, id, 200, typeof result === 'object' && result ? result : undefined);
    return result;
  } catch (error) {
    await noteResult({ db, log }, id, error instanceof HeraldError ? error.status : 500);
    throw error;
  }
}
