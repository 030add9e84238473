import { z } from 'zod';
import type { AdminApi } from '../http/admin-api.ts';
import { pageShape } from '../db/paging.ts';
import {
  cancelScheduled,
  compareVersion,
  identifier,
  listPolicies,
  MAX_UPLOAD_BYTES,
  releaseUpload,
  uploadSchema,
  type ReleaseParts,
} from '../core/policies/index.ts';
import { cancellation, comparison, listedPolicy, release } from './shapes/policies.ts';

const params = z.object({ policy: identifier });

export function policyRoutes(api: AdminApi, parts: ReleaseParts): void {
  api.get(
    '/policies',
    {
      config: { role: 'viewer' },
      schema: {
        summary: 'List the policies, each with its versions',
        response: { 200: pageShape(listedPolicy, z.string()) },
        querystring: z.object({
          from: z.string().default(''),
          limit: z.coerce.number().int().min(1).max(1000).default(100),
        }),
      },
    },
    ({ query }) => listPolicies(parts.db, query.from, query.limit),
  );

  api.post(
    '/policies/:policy/versions',
    {
      config: { role: 'policy_owner' },
      bodyLimit: MAX_UPLOAD_BYTES,
      schema: {
        summary: 'Publish, schedule or try out a version',
        params,
        body: uploadSchema,
        response: { 200: release },
      },
    },
    (request) => releaseUpload(parts, request.params.policy, request.body, request.caller.name),
  );

  api.delete(
    '/policies/:policy/versions/:version',
    {
      config: { role: 'policy_owner' },
      schema: {
        summary: 'Cancel a scheduled version',
        response: { 200: cancellation },
        params: params.extend({ version: identifier }),
      },
    },
    async ({ params: { policy, version }, caller }) => {
      await cancelScheduled(parts, policy, version, caller.name);
      return { outcome: 'cancelled' as const, policy_id: policy, version };
    },
  );

  api.get(
    '/policies/:policy/comparison',
    {
      config: { role: 'viewer' },
      schema: {
        summary: 'Say what would become of this version if the config named it',
        response: { 200: comparison },
        params,
        querystring: z.object({
          version: z.string(),
          sha256: z.string(),
          depends_on_rendering: z.stringbool().optional(),
        }),
      },
    },
    async ({ params: { policy }, query }) => ({
      outcome: await compareVersion(parts.db, { policy_id: policy, ...query }),
    }),
  );
}
