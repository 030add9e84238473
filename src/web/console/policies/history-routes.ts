import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import type { Sql } from '../../../db/database.ts';
import { HeraldError } from '../../../runtime/errors.ts';
import {
  cancelScheduled,
  documentPath,
  listPolicies,
  versionsOf,
  type StoredVersion,
} from '../../../core/policies/index.ts';
import { audited } from '../access.ts';
import { Form } from '../form.ts';
import type { Views } from '../views.ts';
import { renderStored } from './documents.ts';
import { describeLanguage } from './languages.ts';
import type { PolicyParts } from './editing.ts';

type VersionsByRole = { current?: StoredVersion; required?: StoredVersion; scheduled: StoredVersion[] };

interface Named {
  Params: { policy: string; version: string; language: string };
}

const PAGE_SIZE = 50;
const VIEWER = { config: { role: 'viewer' } } as const;
const OWNER = { config: { role: 'policy_owner' } } as const;
const VERSION = '/policies/:policy/versions/:version';
const notFound = (message: string): HeraldError => new HeraldError(message, { status: 404 });
const paging = z.object({ from: z.string().default('') });

/** The policies, their versions, and cancelling one that is scheduled. */
export function historyPages(scope: FastifyInstance, parts: PolicyParts, views: Views): void {
  const { db, config } = parts;

  scope.get<{ Querystring: z.infer<typeof paging> }>(
    '/policies',
    { ...VIEWER, schema: { querystring: paging.loose() } },
    async ({ query: { from } }, reply) => {
      const { items, next } = await listPolicies(db, from, PAGE_SIZE);
      const policies = items.map((policy) => ({ ...policy, ...versionsByRole(policy.versions) }));
      return views.send(reply, 'policies/list', { policies, from, next, describe: describeLanguage });
    },
  );

  scope.get<Named>('/policies/:policy', VIEWER, async ({ params }, reply) => {
    const history = await historyOf(db, params.policy);
    const byRole = versionsByRole(history);
    return views.send(reply, 'policies/policy', {
      ...byRole,
      policy: byRole.current ?? history[0],
      versions: history.toReversed(),
      describe: describeLanguage,
      addressOf: ({ policy_id, version }: StoredVersion, language: string) =>
        config.public_baseurl + documentPath(policy_id, version, language),
    });
  });

  // A scheduled version has no public page yet.
  scope.get<Named>(`${VERSION}/documents/:language`, OWNER, async ({ params }, reply) => {
    const version = versionIn(await historyOf(db, params.policy), params.version);
    return views.sendDocument(reply, await renderStored(db, version, params.language, parts.clock()));
  });

  scope.get<Named>(`${VERSION}/cancel`, OWNER, async ({ params }, reply) => {
    const version = versionIn(await historyOf(db, params.policy), params.version);
    if (version.state !== 'scheduled') return views.goTo(reply, `/policies/${version.policy_id}`);
    return views.send(reply, 'policies/cancel', { version });
  });

  scope.post<Named>(`${VERSION}/cancel`, OWNER, async (request, reply) => {
    const { policy, version } = request.params;
    const stored = (await versionsOf(db, [policy])).find((each) => each.version === version);
    if (stored && stored.sha256 !== new Form(request).text('sha256')) {
      throw new HeraldError(
        `Version ${version} now has other text than when you chose to cancel it, so it was kept. Look at it again under Policies.`,
        { status: 409 },
      );
    }
    const cancel = async (): Promise<object> => {
      await cancelScheduled(parts, policy, version, request.caller.name);
      return { outcome: 'cancelled' };
    };
    const action = { action: 'DELETE /policies/{policy}/versions/{version}', details: { policy, version } };
    await audited(parts, request, action, cancel).catch((error: unknown) => {
      // A second click finds it gone, which is what was wanted.
      if (!(error instanceof HeraldError && error.status === 404)) throw error;
    });
    const remains = (await versionsOf(db, [policy])).length > 0;
    return views.goTo(reply, remains ? `/policies/${policy}` : '/policies', 'cancelled');
  });
}

function versionsByRole(history: StoredVersion[]): VersionsByRole {
  return {
    current: history.find(({ state }) => state === 'current'),
    // A minor version asks nobody again, so the deadline is that of the version before it.
    required: history.findLast(({ state, minor }) => state !== 'scheduled' && !minor),
    scheduled: history.filter(({ state }) => state === 'scheduled'),
  };
}

/** The versions of a policy that an address names. */
export async function historyOf(sql: Sql, policyId: string): Promise<StoredVersion[]> {
  const history = await versionsOf(sql, [policyId]);
  if (history.length > 0) return history;
  throw notFound(`There is no policy called ${policyId}. Look for it under Policies.`);
}

/** The version of that name, or with none given, the last. */
export function versionIn(history: StoredVersion[], version: string | undefined): StoredVersion {
  const found = history.findLast((each) => version === undefined || each.version === version);
  if (found) return found;
  throw notFound(`This policy has no version ${version}. It may have been cancelled.`);
}
