import { hash } from 'node:crypto';
import { z } from 'zod';
import { STATES } from '../core/delivery/index.ts';
import * as notices from '../core/notices/index.ts';
import { pageShape, userPaging } from '../db/paging.ts';
import type { AdminApi } from '../http/admin-api.ts';

const MAX_REQUEST_BYTES = 16 * 1024 * 1024;

const SUMMARIES: Record<keyof typeof notices.ACTIONS, string> = {
  pause: 'Stop sending a notice until it is resumed',
  resume: 'Carry on with a paused notice',
  cancel: 'Send a notice to nobody else, and unpin it',
  retry: "Try a notice's failed deliveries again",
  retract: 'Cancel a notice and redact it where it was sent; returns the retraction',
};

const noticeId = z.coerce.number().int().min(1);
const params = z.object({ id: noticeId });
const response = { 200: notices.noticeReport };
const viewer = { role: 'viewer' } as const;
const admin = { role: 'admin' } as const;

const SCHEMAS = {
  send: {
    summary: 'Send or schedule an announcement',
    body: notices.noticeRequest,
    response: { 200: notices.noticePreview, 201: notices.noticeReport },
  },
  list: {
    summary: 'List notices, newest first',
    querystring: z.object({
      from: noticeId.optional(),
      limit: userPaging.limit,
      kind: z.string().optional(),
    }),
    response: { 200: pageShape(notices.noticeSummary, z.int()) },
  },
  show: { summary: 'Show how far a notice has got', params, response },
  deliveries: {
    summary: "List a notice's deliveries",
    params,
    querystring: z.object({ ...userPaging, state: z.enum(STATES).optional() }),
    response: { 200: pageShape(notices.deliveryLine, z.string()) },
  },
  edit: {
    summary: 'Correct an announcement; returns the edit',
    params,
    body: notices.messageRequest,
    response,
  },
};

export function noticeRoutes(api: AdminApi, parts: notices.AnnounceParts): void {
  const { db } = parts;
  const perform = async (id: number, action: notices.Action, actor: string): Promise<notices.NoticeReport> =>
    notices.reportOn(db, await notices.control(parts, id, action, actor));

  const sending = { config: admin, bodyLimit: MAX_REQUEST_BYTES, schema: SCHEMAS.send };
  api.post('/notices', sending, async ({ body, caller, headers }, reply) => {
    if (body.dry_run) return notices.previewAnnouncement(parts, body);
    const key = headers['idempotency-key'];
    const requestKey = key && hash('sha256', JSON.stringify([caller.name, key, body]), 'hex');
    const id = await notices.announce(parts, body, { actor: caller.name, requestKey });
    return reply.code(201).send(await notices.reportOn(db, id));
  });
  api.get('/notices', { config: viewer, schema: SCHEMAS.list }, ({ query }) =>
    notices.listNotices(db, query),
  );
  api.get('/notices/:id', { config: viewer, schema: SCHEMAS.show }, ({ params }) =>
    notices.reportOn(db, params.id),
  );
  api.get('/notices/:id/deliveries', { config: viewer, schema: SCHEMAS.deliveries }, ({ params, query }) =>
    notices.listDeliveries(db, params.id, query),
  );
  for (const name of Object.keys(SUMMARIES) as (keyof typeof SUMMARIES)[]) {
    const schema = { summary: SUMMARIES[name], params, response };
    api.post(`/notices/:id/${name}`, { config: admin, schema }, ({ params, caller }) =>
      perform(params.id, notices.ACTIONS[name], caller.name),
    );
  }
  api.post('/notices/:id/edit', { config: admin, schema: SCHEMAS.edit }, ({ params, body, caller }) =>
    perform(params.id, notices.editTo(body), caller.name),
  );
}
