import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import { readWatchState } from '../core/accounts/index.ts';
import { countEmailSetbacks } from '../core/consent/index.ts';
import { REASON_CODES, STATES } from '../core/delivery/index.ts';
import type { Database } from '../db/database.ts';
import { route, type AdminApi } from '../http/admin-routes.ts';
import { readCounts } from '../integrations/monitoring/counts.ts';
import { rewordErrors, type Health } from '../integrations/monitoring/health.ts';
import type { Metrics } from '../integrations/monitoring/metrics.ts';
import { hidePeople, hideSecrets } from '../integrations/monitoring/secrets.ts';
import { countJobs, type QueueCount } from '../jobs/queue.ts';
import { messageOf } from '../runtime/errors.ts';
import { packageVersion } from '../runtime/package.ts';

interface StatusParts {
  db: Database;
  config: object;
  serverName: string;
  noticesUserId: string;
  source: { name: string };
  health: () => Promise<Health>;
  metrics: Metrics;
}

const [text, int] = [z.string(), z.int()];

const task = z.object({
  name: text,
  title: text,
  failing: z.boolean(),
  last_success_at: text.nullable(),
  last_error: text.nullable().describe('It stays after the task works again'),
  last_error_at: text.nullable(),
});

const jobs = z.array(z.object({ queue: text, jobs: int, failing: int, commonest_error: text.nullable() }));

const emailSetbacks = z
  .array(z.object({ state: z.enum(['waiting', 'failed', 'unconfirmed']), reason: text, count: int }))
  .describe('Why email has not reached users who are behind, with the commonest reason first');

const status = z.object({
  version: text,
  notices_user: text,
  database: z.enum(['postgres', 'embedded']),
  health: z.object({
    status: z.enum(['ok', 'degraded', 'unavailable']),
    parts: z
      .object({ database: text, homeserver: text, account_source: text })
      .describe('Each is `ok`, or says what is wrong'),
    tasks: z.array(task),
  }),
  source: z.object({ name: text, polled_at: text.nullable(), swept_at: text.nullable() }).nullable(),
  queueing: int.nullable().describe('Notices whose deliveries are not all queued yet'),
  accounts: z.object({ total: int, deactivated: int, exempt: int }).nullable(),
  policies: z
    .array(z.object({ policy_id: text, name: text, version: text, accepted: int, behind: int }))
    .nullable(),
  rooms: z.object({ total: int, invited: int, joined: int, left: int, spare: int }).nullable(),
  deliveries: z.record(z.enum(STATES), int).nullable(),
  emails: z.object({ sent: int, waiting: int, failed: int, unconfirmed: int, no_address: int }).nullable(),
  email_setbacks: emailSetbacks.nullable(),
  unfinished: z
    .array(z.object({ kind: text, percent_done: int }))
    .nullable()
    .describe('Large imports and notices to named users that are still being written'),
  setbacks: z
    .array(
      z.object({
        state: z.enum(STATES),
        reason: text.nullable(),
        reason_code: z.enum(REASON_CODES).nullable(),
        count: int,
      }),
    )
    .nullable(),
  jobs: jobs.nullable(),
  errors: z.array(text).describe('Why the fields that are null could not be read. Usually there are none'),
});

export type Status = z.infer<typeof status>;

/** For probes and scrapers, so they take no token. */
export function monitoringRoutes(listener: FastifyInstance, parts: StatusParts): void {
  const { health, metrics, serverName } = parts;
  listener.get('/health', async (_request, reply) => {
    const found = rewordErrors(await health(), (error) => hidePeople(error, serverName));
    return reply.code(found.status === 'unavailable' ? 503 : 200).send(found);
  });
  listener.get('/metrics', async (_request, reply) =>
    reply.type(metrics.registry.contentType).send(await metrics.render(await health())),
  );
}

export function statusRoutes(api: AdminApi, parts: StatusParts): void {
  const { db, config, noticesUserId, source, health } = parts;
  const withoutSecrets = (queue: QueueCount): QueueCount => ({
    ...queue,
    commonest_error: queue.commonest_error && hideSecrets(queue.commonest_error, config),
  });
  const showing = route('viewer', { summary: 'Show health and counts', response: { 200: status } });
  api.get('/status', showing, async () => {
    // A broken table leaves a gap in the reply, but a database that is down fails the request.
    await db.query('SELECT');
    const errors: string[] = [];
    const watch = await readWatchState(db, source.name).catch(
      (error: unknown) => void errors.push(messageOf(error)),
    );
    const counts = await readCounts(db);
    return {
      version: packageVersion(),
      notices_user: noticesUserId,
      database: db.driver,
      health: await health(),
      source: watch ? { name: source.name, polled_at: watch.polled_at, swept_at: watch.swept_at } : null,
      ...counts,
      jobs: counts.jobs && counts.jobs.map(withoutSecrets),
      errors: [...new Set([...errors, ...counts.errors])],
    };
  });
  const emails = {
    summary: 'Count the emails that did not go, by reason',
    response: { 200: z.object({ setbacks: emailSetbacks }) },
  };
  api.get('/emails', route('viewer', emails), async () => ({ setbacks: await countEmailSetbacks(db) }));
  const schema = { summary: 'Count the jobs in each queue', response: { 200: z.object({ jobs }) } };
  api.get('/jobs', route('viewer', schema), async () => ({
    jobs: (await countJobs(db)).map(withoutSecrets),
  }));
}
