import { z } from 'zod';
import { REASON_CODES, STATES } from '../delivery/index.ts';

const time = z.iso.datetime();
const code = z.enum(REASON_CODES).describe('The `reason` as a code, for programs to compare');

export const noticeSummary = z.object({
  id: z.int(),
  kind: z
    .string()
    .describe(
      'announcement, welcome, consent, reminder, blocked, thanks, edit, retraction, unpinning or signin',
    ),
  state: z
    .enum(['scheduled', 'sending', 'paused', 'standing', 'done', 'cancelled', 'expired', 'retracted'])
    .describe('`standing`: nothing is left to send, and new accounts still get it'),
  finished: z.boolean().describe('Nothing is left to send just now'),
  summary: z.string().describe('The start of the message'),
  audience: z.string(),
  created_by: z.string().nullable(),
  created_at: time,
  starts_at: time,
  until: time.nullable(),
  pin: z.boolean(),
  parent_id: z.int().nullable().describe('The notice that an edit, retraction or unpinning is about'),
});

export const noticeReport = noticeSummary.extend({
  recipients: z.int(),
  queueing: z.boolean().describe('Recipients are still being added'),
  counts: z
    .object({
      queued: z.int(),
      held: z.int(),
      sent: z.int(),
      skipped: z.int(),
      failed: z.int(),
      joined: z.int(),
      read: z.int(),
    })
    .describe('The first five add up to `recipients`. `joined` and `read` are among the sent'),
  unreachable: z.int().describe('Recipients whom it cannot reach at present. They are held, and tried again'),
  reasons: z.array(
    z.object({ state: z.enum(STATES), reason: z.string(), reason_code: code, count: z.int() }),
  ),
});

export const noticePreview = z.object({
  dry_run: z.literal(true),
  recipients: z.int(),
  new_rooms: z.int().describe('Recipients who have no notice room yet'),
  estimated_seconds: z.number(),
  content: z.record(z.string(), z.unknown()).describe('As an example user would get it'),
  translations: z.record(z.string(), z.record(z.string(), z.unknown())),
});

export const deliveryLine = z.object({
  user_id: z.string(),
  state: z.enum(STATES),
  reason: z.string().nullable(),
  reason_code: code.nullable(),
  room_id: z.string().nullable(),
  event_id: z.string().nullable(),
  finished_at: time.nullable(),
  joined: z.boolean(),
  read: z.boolean(),
});

export type NoticeSummary = z.infer<typeof noticeSummary>;
export type NoticeReport = z.infer<typeof noticeReport>;
export type NoticePreview = z.infer<typeof noticePreview>;
export type DeliveryLine = z.infer<typeof deliveryLine>;
