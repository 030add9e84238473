import { internalListener, publicListener } from './listeners.ts';
import { listTasks } from './tasks.ts';
import { assemble } from './parts.ts';
import { systemClock, type Clock } from '../runtime/clock.ts';
import type { Config } from '../config/load.ts';
import { localesOf } from '../config/locales.ts';
import { applyRules, compileConsentContent } from '../core/consent/index.ts';
import { clearLeases } from '../jobs/lease.ts';
import { openDatabase } from '../db/open.ts';
import { expireAllLeases } from '../core/delivery/index.ts';
import { listen } from '../http/listener.ts';
import type { Log } from '../runtime/log.ts';
import { applyWelcome, readWelcome } from '../core/notices/index.ts';
import { publishFromConfig, readPossiblyPublished } from '../core/policies/index.ts';
import { loadProviders } from '../web/signin/providers/load.ts';
import { Runner } from '../jobs/runner.ts';

export interface Service {
  /** Publishes the version that a freshly loaded config names. Other changes need a restart. */
  reload(config: Config): Promise<void>;
  stop(): Promise<void>;
}

/** Builds the service and starts it. This folder only wires parts together; the features hold the rules. */
export async function startService(config: Config, log: Log, clock: Clock = systemClock): Promise<Service> {
  if (config.encoding) log.warn(config.encoding.message);
  for (const warning of localesOf(config).warnings) log.warn(warning);
  // Whatever can be wrong in files is found before the database is touched.
  const draft = readPossiblyPublished(config);
  const welcome = readWelcome(config);
  const consentContent = compileConsentContent(config);
  const providerModules = await loadProviders(config);

  const db = await openDatabase(config.database, log);
  if (db.driver === 'embedded')
    await Promise.all([clearLeases(db), expireAllLeases(db)]).catch(closeAndThrow);
  const tasks = new Runner({ db, clock, log });
  const parts = await assemble({
    config,
    db,
    clock,
    log,
    consentContent,
    providerModules,
    tasks,
    wake,
  }).catch(closeAndThrow);
  for (const task of listTasks(parts)) tasks.add(task);
  const listeners = { public: publicListener(parts), internal: internalListener(parts) };

  async function closeAndThrow(error: unknown): Promise<never> {
    await db.close();
    throw error;
  }

  function wake(): void {
    tasks.wake('queueing', 'follow_up', 'deliveries');
  }

  async function reload(fresh: Config): Promise<void> {
    const next = readPossiblyPublished(fresh);
    if (next) await publishFromConfig(db, next, clock(), log);
    wake();
  }

  async function stop(): Promise<void> {
    await Promise.all([listeners.public.close(), listeners.internal.close(), tasks.stop()]);
    await Promise.all([parts.source.close(), db.close()]);
  }

  const open = (name: keyof typeof listeners): Promise<string> =>
    listen(listeners[name], config.listeners[name], config.locate(['listeners', name, 'port']));
  try {
    if (draft) await publishFromConfig(db, draft, clock(), log);
    await applyWelcome(db, welcome, clock());
    await applyRules(db, config.user_consent, consentContent.notice !== undefined, parts.source.lists);
    log.info({ public: await open('public'), internal: await open('internal') }, 'Herald is listening');
    await tasks.start();
  } catch (error) {
    await stop();
    throw error;
  }
  return { reload, stop };
}
