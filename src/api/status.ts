import type { FastifyInstance } from 'fastify';
import { readWatchState } from '../core/accounts/index.ts';
import type { Database } from '../db/database.ts';
import type { AdminApi } from '../http/admin-api.ts';
import { packageVersion } from '../runtime/package.ts';
import { countQueueing, readCounts, type Counts } from '../integrations/monitoring/counts.ts';
import type { Health } from '../integrations/monitoring/health.ts';
import type { Metrics } from '../integrations/monitoring/metrics.ts';
import { statusReply } from './shapes/status.ts';

export interface StatusParts {
  db: Database;
  noticesUserId: string;
  sourceName: string;
  health: () => Promise<Health>;
  metrics: Metrics;
}

export interface Status extends Counts {
  version: string;
  notices_user: string;
  database: Database['driver'];
  health: Health;
  /** Notices whose deliveries are not all queued yet, and so not all counted. */
  queueing: number;
  source: { name: string; polled_at: string | null; swept_at: string | null };
}

/** For probes and scrapers, so they take no token. */
export function monitoringRoutes(listener: FastifyInstance, { health, metrics }: StatusParts): void {
  listener.get('/health', async (_request, reply) => {
    const found = await health();
    return reply.code(found.status === 'unavailable' ? 503 : 200).send(found);
  });
  listener.get('/metrics', async (_request, reply) =>
    reply.type(metrics.registry.contentType).send(await metrics.render(await health())),
  );
}

export function statusRoutes(api: AdminApi, { db, noticesUserId, sourceName, health }: StatusParts): void {
  const schema = { summary: 'Show health and counts', response: { 200: statusReply } };
  api.get('/status', { config: { role: 'viewer' }, schema }, async (): Promise<Status> => {
    const { polled_at, swept_at } = await readWatchState(db, sourceName);
    return {
      version: packageVersion(),
      notices_user: noticesUserId,
      database: db.driver,
      health: await health(),
      source: { name: sourceName, polled_at, swept_at },
      queueing: await countQueueing(db),
      ...(await readCounts(db)),
    };
  });
}
