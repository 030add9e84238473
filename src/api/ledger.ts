import { Readable } from 'node:stream';
import { z } from 'zod';
import { pageShape, userPaging } from '../db/paging.ts';
import { userParams } from './accounts.ts';
import { queryFlag, uploadOf, uploadQuery, withUploads } from './upload.ts';
import type { AdminApi } from '../http/admin-api.ts';
import { download } from '../http/openapi.ts';
import { DATE_ORDERS } from '../text/csv/time.ts';
import { consentImport, entryResult, ledgerEntry, policyStatusShape, groupMember } from './shapes/consent.ts';
import {
  formatExport,
  importConsent,
  listEntries,
  pagesOfEntries,
  readFilter,
  recordFor,
  STORABLE_VERSION,
  withdraw,
  type LedgerParts,
} from '../core/ledger/index.ts';
import { listGroup, LISTS, policyStatus, REACH_REASONS } from '../core/consent/index.ts';

const text = z.string().regex(STORABLE_VERSION, 'must be one line of 1 to 255 characters').optional();
const times = { date_order: z.enum(DATE_ORDERS).optional(), time_zone: text };
const filter = { policy: text, user: text, since: text, recorded_since: text, ...times };
const entryPaging = { ...userPaging, from: z.coerce.number().int().min(0).default(0) };
const word = z.string().min(1).max(2000);
const repeatable = z.union([word.transform((one) => [one]), z.array(word).max(200)]).optional();
const MEDIA_TYPES = { csv: 'text/csv; charset=utf-8', jsonl: 'application/jsonl; charset=utf-8' };
const viewer = { role: 'viewer' } as const;
const admin = { role: 'admin' } as const;

export function ledgerRoutes(api: AdminApi, parts: LedgerParts): void {
  const { db, clock, serverName } = parts;
  const params = z.object({ policy: z.string() });

  api.get(
    '/policies/:policy/status',
    {
      config: viewer,
      schema: {
        summary: 'Count who has accepted a policy, and who has not',
        response: { 200: policyStatusShape },
        params,
      },
    },
    (request) => policyStatus(db, request.params.policy, clock()),
  );

  api.get(
    '/policies/:policy/accounts',
    {
      config: viewer,
      schema: {
        summary: "List the accounts behind one of a policy's counts",
        response: { 200: pageShape(groupMember, z.string()) },
        params,
        querystring: z.strictObject({
          standing: z.enum(LISTS),
          reason: z.enum(REACH_REASONS).optional().describe('Only those who are behind for this reason'),
          ...userPaging,
        }),
      },
    },
    (request) => listGroup(db, request.params.policy, request.query, clock()),
  );

  api.get(
    '/consent/entries',
    {
      config: { ...viewer, sensitive: true },
      schema: {
        summary: "List the ledger's entries",
        response: { 200: pageShape(ledgerEntry, z.int()) },
        querystring: z.strictObject({ ...filter, ...entryPaging }),
      },
    },
    async ({ query }) => listEntries(db, await readFilter(db, query, serverName), query.from, query.limit),
  );

  api.get(
    '/consent/export',
    {
      config: { ...viewer, sensitive: true },
      schema: {
        summary: 'Download the ledger',
        produces: ['text/csv', 'application/jsonl'],
        response: { 200: download },
        querystring: z.strictObject({ ...filter, format: z.enum(['csv', 'jsonl']).default('csv') }),
      },
    },
    async ({ query }, reply) => {
      const pages = pagesOfEntries(db, await readFilter(db, query, serverName));
      // If a page fails, Fastify drops the connection before the last chunk, which clients report.
      return reply
        .type(MEDIA_TYPES[query.format])
        .header('content-disposition', `attachment; filename="consent.${query.format}"`)
        .send(Readable.from(formatExport(pages, query.format), { objectMode: false }));
    },
  );

  const body = z.strictObject({ policy: text, version: text, at: text, ...times });
  for (const [path, summary, add] of [
    ['agreements', 'Record an agreement that was given outside Herald', recordFor],
    ['withdrawals', 'Record that a user withdrew their agreement', withdraw],
  ] as const) {
    api.post(
      `/accounts/:user/${path}`,
      { config: admin, schema: { summary, params: userParams, body, response: { 200: entryResult } } },
      (request) => add(parts, { ...request.body, user: request.params.user, actor: request.caller.name }),
    );
  }

  withUploads(api, (uploads) =>
    uploads.post(
      '/consent/import',
      {
        config: admin,
        schema: {
          summary: 'Add the entries in a CSV file to the ledger',
          consumes: ['text/csv'],
          response: { 200: consentImport },
          querystring: z.strictObject({
            ...uploadQuery,
            policy: text,
            version: text,
            allow_unknown: queryFlag,
            allow_undated: queryFlag,
            agreed_column: repeatable.describe('A heading or number of a column in which yes means agreed'),
            refused_column: repeatable.describe('A column in which yes means refused'),
            ignore_column: repeatable.describe('A column that is not about consent'),
            means_yes: repeatable.describe('A word or mark that means yes'),
            means_no: repeatable.describe('A word or mark that means no'),
            ...times,
          }),
        },
      },
      ({ query, body, caller }) =>
        importConsent(parts, { name: query.name, bytes: uploadOf(body) }, { ...query, actor: caller.name }),
    ),
  );
}
