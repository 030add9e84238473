import { z } from 'zod';
import { countReach } from '../core/consent/index.ts';
import { commonestSetback } from '../core/notices/index.ts';
import type { Sql } from '../db/database.ts';
import { route, type AdminApi } from '../http/admin-routes.ts';
import type { Clock } from '../runtime/clock.ts';
import { policyCounts } from './shapes/consent.ts';

const reachReport = z.object({
  policies: z.array(policyCounts),
  setback: z
    .object({
      total: z.int().describe('Deliveries that failed lately or are to be tried again, for any reason'),
      count: z.int(),
      state: z.enum(['failed', 'waiting', 'held']),
      reason: z.string().nullable(),
      notice_id: z.int().describe('The latest notice that has this reason'),
    })
    .nullable()
    .describe('The commonest reason why deliveries did not get through'),
});

export type ReachReport = z.infer<typeof reachReport>;

/** What `doctor` needs to know of who has not been told. */
export async function readReachReport(sql: Sql, now: Date): Promise<ReachReport> {
  return { policies: await countReach(sql), setback: await commonestSetback(sql, now) };
}

export function reachRoutes(api: AdminApi, { db, clock }: { db: Sql; clock: Clock }): void {
  const schema = { summary: 'Count who has not been told, and why', response: { 200: reachReport } };
  api.get('/reach', route('viewer', schema), () => readReachReport(db, clock()));
}
