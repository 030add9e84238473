import { z } from 'zod';
import type { AdminApi } from '../http/admin-api.ts';
import {
  ACCOUNT_KINDS,
  accountImport,
  eraseAccount,
  erasure,
  importAccounts,
  type AccountParts,
} from '../core/accounts/index.ts';
import { ACCOUNT_STATES, listAccounts, MAX_SEARCH } from '../core/consent/index.ts';
import { pageShape, userPaging } from '../db/paging.ts';
import { queryFlag, uploadOf, uploadQuery, withUploads } from './upload.ts';

export const userParams = z.object({ user: z.string() });

const listedAccount = z.object({
  user_id: z.string(),
  state: z.enum(ACCOUNT_STATES),
  kind: z.enum(ACCOUNT_KINDS),
  deactivated: z.boolean(),
  display_name: z.string().nullable(),
  language: z.string().nullable(),
  created_at: z.date().nullable(),
  last_seen_at: z.date().nullable(),
});

export function accountRoutes(api: AdminApi, parts: AccountParts): void {
  api.get(
    '/accounts',
    {
      config: { role: 'viewer' },
      schema: {
        summary: 'List accounts',
        response: { 200: pageShape(listedAccount, z.string()) },
        querystring: z.strictObject({
          ...userPaging,
          match: z.string().max(255).optional(),
          state: z.enum(ACCOUNT_STATES).optional(),
          search: z.string().max(MAX_SEARCH).optional().describe('Part of a user id or display name'),
          behind: z.string().optional().describe('Only those who have yet to accept this policy'),
          accepted: z.string().optional().describe('Only those who are up to date with this policy'),
        }),
      },
    },
    (request) => listAccounts(parts.db, request.query),
  );

  api.post(
    '/accounts/:user/erase',
    {
      config: { role: 'admin' },
      schema: {
        summary: "Remove a person's data",
        response: { 200: erasure },
        params: userParams,
        body: z.strictObject({ dry_run: z.boolean().default(false) }),
      },
    },
    ({ params, body, caller }) => eraseAccount(parts, params.user, { ...body, actor: caller.name }),
  );

  withUploads(api, (uploads) =>
    uploads.post(
      '/accounts/import',
      {
        config: { role: 'admin' },
        schema: {
          summary: 'Add the accounts in a CSV file to the manual source',
          consumes: ['text/csv'],
          response: { 200: accountImport },
          querystring: z.strictObject({ ...uploadQuery, include_erased: queryFlag }),
        },
      },
      ({ query, body }) => importAccounts(parts, { name: query.name, bytes: uploadOf(body) }, query),
    ),
  );
}
