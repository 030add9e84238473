import { listenerUrl, type Config } from '../config/load.ts';
import type { Health } from '../integrations/monitoring/health.ts';
import type { QueueCount } from '../jobs/queue.ts';
import type { TaskReport } from '../jobs/task.ts';
import { count } from '../text/count.ts';
import { REPLY_WITHIN_MS, failure, ok, warning, type Verdict } from './finding.ts';
import type { Storage } from './storage.ts';

/**
 * Asks the service, which knows even while its database is down. If none is listening here, the reports in the
 * database are current only while a replica runs elsewhere.
 */
export async function checkTasks(config: Config, { readStoredTasks }: Storage): Promise<Verdict> {
  const live = await readLiveTasks(config);
  if (live?.length) return judge(live);
  const stored = await readStoredTasks?.();
  if (stored?.current) return judge(stored.tasks);
  if (!stored?.tasks.length) return ok('not checked until Herald has started');
  const failing = stored.tasks.filter((task) => task.failing).map(describe);
  const history = failing.length > 0 ? ['These were failing when it stopped:', ...failing] : [];
  return warning(
    ['Herald is not running, so no background task is.', ...history].join('\n'),
    'Start it, and check again.',
  );
}

export function checkJobs(queues: QueueCount[]): Verdict {
  const lines = queues
    .filter(({ failing }) => failing > 0)
    .map(
      ({ queue, jobs, failing, commonest_error }) =>
        `${queue}: ${count(failing)} of ${count(jobs, 'job')} failed on the last try, most often with: ${commonest_error}`,
    );
  if (lines.length > 0) return warning(lines.join('\n'), 'Mend the cause. Herald keeps trying these jobs.');
  return ok(`${count(queues.reduce((sum, { jobs }) => sum + jobs, 0))} waiting, and none failing`);
}

function readLiveTasks({ listeners }: Config): Promise<TaskReport[] | undefined> {
  return fetch(`${listenerUrl(listeners.internal)}/health`, { signal: AbortSignal.timeout(REPLY_WITHIN_MS) })
    .then(async (response) => ((await response.json()) as Partial<Health>).tasks)
    .catch(() => undefined);
}

function judge(tasks: TaskReport[]): Verdict {
  const failing = tasks.filter((task) => task.failing);
  const lines = [...failing, ...tasks.filter((task) => !task.failing)].map(describe);
  if (failing.length === 0) return ok(['none is failing', ...lines].join('\n'));
  return failure(
    [`${failing.length} of ${tasks.length} failing`, ...lines].join('\n'),
    "Mend the cause, which Herald's log gives in full. Herald keeps trying, and needs no restart.",
  );
}

function describe({ title, failing, last_success_at, last_error, last_error_at }: TaskReport): string {
  const success = last_success_at ? `last worked at ${last_success_at}` : 'no success yet';
  const error = last_error === null ? '' : `; last error at ${last_error_at}: ${last_error}`;
  return `${title}${failing ? ' is failing' : ''}: ${success}${error}`;
}
