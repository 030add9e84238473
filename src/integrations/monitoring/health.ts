import { setTimeout as sleep } from 'node:timers/promises';
import type { Database } from '../../db/database.ts';
import type { TaskReport } from '../../jobs/task.ts';
import { messageOf } from '../../runtime/errors.ts';

// Sooner than a query to a silent server fails, and than most probes give up.
const REPLY_WITHIN_MS = 4000;
const SILENT = { reason: 'the database server did not respond in time', working: false };

export interface Health {
  /** `degraded`: a task is failing, or long work is delaying the database. */
  status: 'ok' | 'degraded' | 'unavailable';
  /** Each is 'ok', or says what is wrong. */
  parts: { database: string; homeserver: string; account_source: string };
  tasks: TaskReport[];
}

/** `homeserver` is why it cannot be used, if it cannot. */
export async function readHealth(
  db: Database,
  { homeserver, tasks = [] }: { homeserver?: string; tasks?: TaskReport[] },
): Promise<Health> {
  const trouble = await databaseTrouble(db);
  const failing = tasks.filter((task) => task.failing);
  const parts = {
    database: trouble?.reason ?? 'ok',
    homeserver: homeserver ?? 'ok',
    account_source: failing.find(({ name }) => name === 'accounts')?.last_error ?? 'ok',
  };
  if (trouble?.working === false || homeserver) return { status: 'unavailable', parts, tasks };
  return { status: trouble || failing.length > 0 ? 'degraded' : 'ok', parts, tasks };
}

export function rewordErrors({ status, parts, tasks }: Health, reword: (error: string) => string): Health {
  return {
    status,
    parts: {
      database: reword(parts.database),
      homeserver: reword(parts.homeserver),
      account_source: reword(parts.account_source),
    },
    tasks: tasks.map((task) => ({ ...task, last_error: task.last_error && reword(task.last_error) })),
  };
}

async function databaseTrouble(db: Database): Promise<{ reason: string; working: boolean } | undefined> {
  // A query would wait for the embedded database's one connection, behind the very work that it should report.
  if (db.trouble) return db.trouble();
  const asked = db.query('SELECT').then(
    () => undefined,
    (error: unknown) => ({ reason: messageOf(error), working: false }),
  );
  return Promise.race([asked, sleep(REPLY_WITHIN_MS, SILENT, { ref: false })]);
}
