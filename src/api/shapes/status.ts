import { z } from 'zod';
import { STATES } from '../../core/delivery/index.ts';

export const statusReply = z.object({
  version: z.string(),
  notices_user: z.string(),
  database: z.enum(['postgres', 'embedded']),
  health: z.object({
    status: z.enum(['ok', 'degraded', 'unavailable']),
    parts: z
      .object({ database: z.string(), homeserver: z.string(), account_source: z.string() })
      .describe('Each is `ok`, or says what is wrong'),
  }),
  source: z.object({ name: z.string(), polled_at: z.string().nullable(), swept_at: z.string().nullable() }),
  queueing: z.int().describe('Notices whose deliveries are not all queued yet'),
  accounts: z.object({ total: z.int(), deactivated: z.int(), exempt: z.int() }),
  policies: z.array(
    z.object({
      policy_id: z.string(),
      name: z.string(),
      version: z.string(),
      accepted: z.int(),
      behind: z.int(),
    }),
  ),
  rooms: z.object({ total: z.int(), invited: z.int(), joined: z.int(), left: z.int(), spare: z.int() }),
  deliveries: z.record(z.enum(STATES), z.int()),
  emails: z.object({ sent: z.int(), failed: z.int(), unconfirmed: z.int(), no_address: z.int() }),
  unfinished: z
    .array(z.object({ kind: z.string(), percent_done: z.int() }))
    .describe('Large imports and notices to named users that are still being written'),
  setbacks: z.array(z.object({ state: z.enum(STATES), reason: z.string(), count: z.int() })),
});
