import type { Sql } from '../db/database.ts';
import type { AdminApi } from '../http/admin-api.ts';
import { readTakeoverStatus } from '../integrations/relay/status.ts';
import type { Clock } from '../runtime/clock.ts';
import { takeoverState } from './shapes/consent.ts';

export function takeoverRoutes(api: AdminApi, { db, clock }: { db: Sql; clock: Clock }): void {
  const schema = {
    summary: 'Count the agreements that Synapse still lacks',
    response: { 200: takeoverState },
  };
  api.get('/takeover', { schema, config: { role: 'viewer' } }, () => readTakeoverStatus(db, clock()));
}
