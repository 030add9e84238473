import { z } from 'zod';
import { route, type AdminApi } from '../http/admin-routes.ts';
import { pageShape } from '../db/paging.ts';
import {
  cancelScheduled,
  compareVersion,
  identifier,
  listPolicies,
  MAX_UPLOAD_BYTES,
  publishUpload,
  uploadSchema,
  type PublishParts,
} from '../core/policies/index.ts';

const versionFields = z.object({
  policy_id: z.string(),
  version: z.string(),
  name: z.string(),
  default_language: z.string(),
  languages: z.array(z.string()),
  minor: z.boolean(),
  sha256: z.string(),
  deadline: z.date().nullable(),
  scheduled_for: z.date().nullable(),
  published_at: z.date().nullable(),
});

const listedPolicy = z.object({
  policy_id: z.string(),
  name: z.string(),
  versions: z.array(
    versionFields.extend({
      state: z.enum(['scheduled', 'current', 'replaced']),
      published_by: z.string().nullable(),
    }),
  ),
});

const release = versionFields.extend({
  outcome: z.enum(['published', 'scheduled', 'unchanged']),
  dry_run: z.boolean(),
  warnings: z.array(z.string()),
  preview: z
    .object({
      behind: z.int().describe('How many accounts would have it outstanding'),
      notices: z.record(z.string(), z.record(z.string(), z.unknown())).describe('By language'),
      no_notice_because: z.string().nullable(),
    })
    .optional()
    .describe('Only in a dry run that would change something'),
});

const cancellation = versionFields
  .pick({ policy_id: true, version: true })
  .extend({ outcome: z.literal('cancelled') });

const comparison = z.object({
  outcome: z.enum(['published', 'unchanged', 'earlier_rendering', 'differs', 'older', 'overtakes']),
});

const params = z.object({ policy: identifier });

export function policyRoutes(api: AdminApi, parts: PublishParts): void {
  api.get(
    '/policies',
    route('viewer', {
      summary: 'List the policies, each with its versions',
      response: { 200: pageShape(listedPolicy, z.string()) },
      querystring: z.object({
        from: z.string().default(''),
        limit: z.coerce.number().int().min(1).max(1000).default(100),
      }),
    }),
    ({ query }) => listPolicies(parts.db, query.from, query.limit),
  );

  const publishing = route('policy_owner', {
    summary: 'Publish, schedule or try out a version',
    params,
    body: uploadSchema,
    response: { 200: release },
  });
  api.post('/policies/:policy/versions', { ...publishing, bodyLimit: MAX_UPLOAD_BYTES }, (request) =>
    publishUpload(parts, request.params.policy, request.body, request.caller.name),
  );

  api.delete(
    '/policies/:policy/versions/:version',
    route('policy_owner', {
      summary: 'Cancel a scheduled version',
      response: { 200: cancellation },
      params: params.extend({ version: identifier }),
    }),
    async ({ params: { policy, version }, caller }) => {
      await cancelScheduled(parts, policy, version, caller.name);
      return { outcome: 'cancelled' as const, policy_id: policy, version };
    },
  );

  api.get(
    '/policies/:policy/comparison',
    route('viewer', {
      summary: 'Say what would become of this version if the config named it',
      response: { 200: comparison },
      params,
      querystring: z.object({
        version: z.string(),
        sha256: z.string(),
        depends_on_rendering: z.stringbool().optional(),
      }),
    }),
    async ({ params: { policy }, query }) => ({
      outcome: await compareVersion(parts.db, { policy_id: policy, ...query }),
    }),
  );
}
