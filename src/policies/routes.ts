import { z } from 'zod';
import type { Database } from '../db/database.ts';
import type { AdminApi } from '../http/admin-api.ts';
import type { AskingPreview, Draft } from './draft.ts';
import { compareVersion } from './publish.ts';

export interface PolicyRoutesParts {
  db: Database;
  preview: (draft: Draft) => Promise<AskingPreview>;
}

export function policyRoutes(api: AdminApi, { db }: PolicyRoutesParts): void {
  const schema = {
    params: z.object({ policy: z.string() }),
    querystring: z.object({ version: z.string(), sha256: z.string() }),
  };
  api.get(
    '/policies/:policy/comparison',
    { config: { role: 'viewer' }, schema },
    async ({ params, query }) => ({
      outcome: await compareVersion(db, { policy_id: params.policy, ...query }),
    }),
  );
}
