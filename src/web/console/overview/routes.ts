import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyInstance } from 'fastify';
import { isOverdue, readRequirements } from '../../../core/consent/index.ts';
import type { Health } from '../../../integrations/monitoring/health.ts';
import type { NoticeParts } from '../notices/parts.ts';
import type { Views } from '../views.ts';
import { readAcceptance } from './acceptance.ts';
import { chartOf } from './chart.ts';
import { FAILURE_DAYS, readDeliveries } from './deliveries.ts';
import { SharedReading } from './shared-reading.ts';

const KEEP_COUNTS_MS = 1000;
const KEEP_FINDINGS_MS = 60_000;
// On a large server the first count takes longer, and the page goes ahead without it.
const WAIT_FOR_CHARTS_MS = 1500;

export interface OverviewParts extends NoticeParts {
  health: () => Promise<Health>;
  /** What `herald doctor` finds, with no secret in it. */
  examine: () => Promise<
    { check: string; level: 'ok' | 'warning' | 'failure'; message: string; fix?: string }[]
  >;
}

export function overviewPages(scope: FastifyInstance, parts: OverviewParts, views: Views): void {
  const { clock } = parts;
  const policies = sharedCharts(parts);
  const deliveries = new SharedReading(() => readDeliveries(parts), KEEP_COUNTS_MS);
  const checks = new SharedReading(async () => {
    const findings = await parts.examine();
    const [failures, warnings, passed] = ['failure', 'warning', 'ok'].map((wanted) =>
      findings.filter(({ level }) => level === wanted),
    );
    return { problems: [failures, warnings].flat(), passed, checked_at: clock() };
  }, KEEP_FINDINGS_MS);

  const health = async (): Promise<object> => ({ health: await parts.health() });
  const live = {
    health,
    tasks: health,
    acceptance: async () => ({ policies: await policies() }),
    deliveries: async () => ({ ...(await deliveries.get()), failure_days: FAILURE_DAYS }),
    findings: () => checks.get(),
  };
  for (const [name, read] of Object.entries(live)) {
    scope.get(`/overview/${name}`, { config: { role: 'viewer', fragment: true } }, async (_request, reply) =>
      views.send(reply, `overview/${name}`, await read()),
    );
  }
  scope.get('/', { config: { role: 'viewer' } }, async (_request, reply) => {
    // A panel that cannot be read must not take the page with it: the others say what is wrong.
    const unreadable = (panel: string) => (err: unknown) => {
      parts.log.error({ err, panel }, 'A panel of the overview failed');
      return { [`${panel}_unreadable`]: true };
    };
    const counting = sleep(WAIT_FOR_CHARTS_MS, { counting: true }, { ref: false });
    const panels = await Promise.all([
      health(),
      Promise.race([live.acceptance().catch(unreadable('acceptance')), counting]),
      live.deliveries().catch(unreadable('deliveries')),
    ]);
    return views.send(reply, 'overview/page', { ...panels[0], ...panels[1], ...panels[2] });
  });
  scope.get('/checks', { config: { role: 'viewer' } }, async (_request, reply) =>
    views.send(reply, 'overview/checks', await live.findings()),
  );
}

/** Caches the charts. A change of required version drops the cache, so that it shows at once. */
function sharedCharts({ db, clock }: OverviewParts): () => Promise<object[]> {
  let current: { key: string; charts: SharedReading<object[]> } | undefined;
  return async () => {
    const requirements = await readRequirements(db);
    const key = JSON.stringify(requirements);
    async function read(): Promise<object[]> {
      const charts = [];
      for (const required of requirements) {
        const acceptance = await readAcceptance(db, required, clock());
        charts.push({ ...acceptance, overdue: isOverdue(required, clock()), chart: chartOf(acceptance) });
      }
      return charts;
    }
    if (current?.key !== key) current = { key, charts: new SharedReading(read, KEEP_COUNTS_MS) };
    return current.charts.get();
  };
}
