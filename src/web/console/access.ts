import type { FastifyInstance, FastifyRequest } from 'fastify';
import { HeraldError } from '../../runtime/errors.ts';
import { beginAction, noteResult, recordAction, type Action } from '../../http/audit-log.ts';
import type { AuditParts } from '../../http/auditing.ts';
import { mayActAs } from '../../http/tokens.ts';

const VIA = 'console';

/** Every route added afterwards must name its role. A refusal comes before the body is read, and is recorded. */
export function requireRoles(scope: FastifyInstance, { db, clock }: AuditParts): void {
  scope.decorateRequest('caller');
  scope.addHook('onRoute', ({ config, url }) => {
    if (!config?.role && !config?.anonymous) throw new Error(`${url} names no role`);
  });
  scope.addHook('onRequest', async (request) => {
    const { config, url = '' } = request.routeOptions;
    if (!config.role) return;
    const { name, role } = request.session;
    if (!role) throw new HeraldError(`${name} has no role in the console.`, { status: 403 });
    request.caller = { name, role };
    if (!mayActAs(role, config.role)) {
      const action = `${request.method} ${url.replace(/:(\w+)/g, '{$1}')}`;
      await recordAction(db, { caller: request.caller, via: VIA, action }, 403, clock());
      throw new HeraldError(`This takes the role ${config.role}, and ${name} has ${role}.`, { status: 403 });
    }
    // PostgreSQL would fail on it.
    if (request.url.includes('%00')) throw new HeraldError('The address holds a NUL (%00). Remove it.');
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
    await noteResult(
      { db, log },
      id,
      200,
      typeof result === 'object' && result !== null ? result : undefined,
    );
    return result;
  } catch (error) {
    await noteResult({ db, log }, id, error instanceof HeraldError ? error.status : 500);
    throw error;
  }
}
