import { hash } from 'node:crypto';
import { z } from 'zod';
import { STATES } from '../core/delivery/index.ts';
import type { AdminApi } from '../http/admin-api.ts';
import { userPaging } from '../db/paging.ts';
import {
  ACTS,
  announce,
  control,
  deliveryLine,
  editTo,
  listDeliveries,
  listNotices,
  messageRequest,
  noticePreview,
  noticeReport,
  noticeRequest,
  noticeSummary,
  previewAnnouncement,
  reportOn,
  type AnnounceParts,
} from '../core/notices/index.ts';

const MAX_REQUEST_BYTES = 16 * 1024 * 1024;

const SUMMARIES: Record<keyof typeof ACTS, string> = {
  pause: 'Stop sending a notice until it is resumed',
  resume: 'Carry on with a paused notice',
  cancel: 'Send a notice to nobody else, and unpin it',
  retry: "Try a notice's failed deliveries again",
  retract: 'Cancel a notice and redact it where it was sent; answers the retraction',
};

const noticeId = z.coerce.number().int().min(1);
const params = z.object({ id: noticeId });
const response = { 200: noticeReport };
const reading = { role: 'viewer' } as const;
const sending = { role: 'admin' } as const;

export function noticeRoutes(api: AdminApi, parts: AnnounceParts): void {
  const { db } = parts;
  api.post(
    '/notices',
    {
      config: sending,
      bodyLimit: MAX_REQUEST_BYTES,
      schema: {
        summary: 'Send or schedule an announcement',
        body: noticeRequest,
        response: { 200: noticePreview, 201: noticeReport },
      },
    },
    async ({ body, caller, headers }, reply) => {
      if (body.dry_run) return previewAnnouncement(parts, body);
      const key = headers['idempotency-key'];
      const requestKey = key && hash('sha256', JSON.stringify([caller.name, key, body]), 'hex');
      return reply
        .code(201)
        .send(await reportOn(db, await announce(parts, body, { actor: caller.name, requestKey })));
    },
  );
  api.get(
    '/notices',
    {
      config: reading,
      schema: {
        summary: 'List notices, newest first',
        querystring: z.object({
          from: noticeId.optional(),
          limit: userPaging.limit,
          kind: z.string().optional(),
        }),
        response: { 200: z.object({ items: z.array(noticeSummary), next: z.int().nullable() }) },
      },
    },
    ({ query }) => listNotices(db, query),
  );
  api.get(
    '/notices/:id',
    { config: reading, schema: { summary: 'Show how far a notice has got', params, response } },
    (request) => reportOn(db, request.params.id),
  );
  api.get(
    '/notices/:id/deliveries',
    {
      config: reading,
      schema: {
        summary: "List a notice's deliveries",
        params,
        querystring: z.object({ ...userPaging, state: z.enum(STATES).optional() }),
        response: { 200: z.object({ items: z.array(deliveryLine), next: z.string().nullable() }) },
      },
    },
    (request) => listDeliveries(db, request.params.id, request.query),
  );
  for (const name of Object.keys(ACTS) as (keyof typeof ACTS)[]) {
    api.post(
      `/notices/:id/${name}`,
      { config: sending, schema: { summary: SUMMARIES[name], params, response } },
      async (request) =>
        reportOn(db, await control(parts, request.params.id, ACTS[name], request.caller.name)),
    );
  }
  api.post(
    '/notices/:id/edit',
    {
      config: sending,
      schema: {
        summary: 'Correct an announcement; answers the edit',
        params,
        body: messageRequest,
        response,
      },
    },
    async (request) =>
      reportOn(db, await control(parts, request.params.id, editTo(request.body), request.caller.name)),
  );
}
