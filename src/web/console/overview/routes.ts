import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyInstance } from 'fastify';
import {
  countReach,
  isOverdue,
  REACH_GROUPS,
  REACH_NAMES,
  readRequirements,
} from '../../../core/consent/index.ts';
import type { Requirement } from '../../../core/consent/index.ts';
import { FAILURE_DAYS } from '../../../core/notices/index.ts';
import type { Health } from '../../../integrations/monitoring/health.ts';
import type { NoticeParts } from '../notices/parts.ts';
import type { Views } from '../views.ts';
import { readAcceptance } from './acceptance.ts';
import { chartOf } from './chart.ts';
import { readDeliveries } from './deliveries.ts';
import { SharedReading } from './shared-reading.ts';

const KEEP_COUNTS_MS = 1000;
const KEEP_FINDINGS_MS = 60_000;
// On a large server the first counts take longer, and the page goes ahead without them.
const WAIT_FOR_COUNTS_MS = 1500;

export interface OverviewParts extends NoticeParts {
  health: () => Promise<Health>;
  /** What `herald doctor` finds, with no secret in it. */
  examine: () => Promise<
    { check: string; level: 'ok' | 'warning' | 'failure'; message: string; fix?: string }[]
  >;
}

export function overviewPages(scope: FastifyInstance, parts: OverviewParts, views: Views): void {
  const { db, clock } = parts;
  const charts = sharedUntilNewVersion(parts, (requirements) => readCharts(parts, requirements));
  const reach = sharedUntilNewVersion(parts, async () => ({
    told: (await countReach(db)).filter(({ behind }) => behind > 0),
    groups: REACH_GROUPS.map((id) => ({ id, name: REACH_NAMES[id] })),
  }));
  const deliveries = new SharedReading(() => readDeliveries(parts), KEEP_COUNTS_MS);
  const checks = new SharedReading(async () => {
    const findings = await parts.examine();
    const [failures, warnings, passed] = ['failure', 'warning', 'ok'].map((wanted) =>
      findings.filter(({ level }) => level === wanted),
    );
    return { problems: [failures, warnings].flat(), passed, checked_at: clock() };
  }, KEEP_FINDINGS_MS);

  const health = async (): Promise<object> => ({ health: await parts.health() });
  // These also read whole tables, and would keep the first chart waiting.
  const afterCharts = (read: () => Promise<object>) => (): Promise<object> => charts().then(read, read);
  const live = {
    health,
    tasks: health,
    acceptance: charts,
    reach: afterCharts(reach),
    deliveries: afterCharts(async () => ({ ...(await deliveries.get()), failure_days: FAILURE_DAYS })),
    findings: afterCharts(() => checks.get()),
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
    const waited = sleep(WAIT_FOR_COUNTS_MS, undefined, { ref: false });
    const counted = (['acceptance', 'reach', 'deliveries'] as const).map((panel) =>
      Promise.race([
        live[panel]().catch(unreadable(panel)),
        waited.then(() => ({ [`${panel}_counting`]: true })),
      ]),
    );
    const panels = await Promise.all([health(), ...counted]);
    return views.send(
      reply,
      'overview/page',
      panels.reduce((all, panel) => ({ ...all, ...panel })),
    );
  });
  scope.get('/checks', { config: { role: 'viewer' } }, async (_request, reply) =>
    views.send(reply, 'overview/checks', await checks.get()),
  );
}

async function readCharts({ db, clock }: OverviewParts, requirements: Requirement[]): Promise<object> {
  const policies = [];
  for (const required of requirements) {
    const acceptance = await readAcceptance(db, required, clock());
    policies.push({ ...acceptance, overdue: isOverdue(required, clock()), chart: chartOf(acceptance) });
  }
  return { policies };
}

/** Caches a count. A change of required version drops the cache, so that it shows at once. */
function sharedUntilNewVersion(
  { db }: OverviewParts,
  read: (requirements: Requirement[]) => Promise<object>,
): () => Promise<object> {
  let current: { key: string; reading: SharedReading<object> } | undefined;
  return async () => {
    const requirements = await readRequirements(db);
    const key = JSON.stringify(requirements);
    if (current?.key !== key)
      current = { key, reading: new SharedReading(() => read(requirements), KEEP_COUNTS_MS) };
    return current.reading.get();
  };
}
