import { internalListener, publicListener } from './app/listeners.ts';
import { createLoops } from './app/loops.ts';
import { assemble } from './app/parts.ts';
import { systemClock, type Clock } from './clock.ts';
import type { Config } from './config/load.ts';
import { applyRules } from './consent/asking/opening.ts';
import { compileConsentContent } from './consent/asking/content.ts';
import { clearLeases, Lease } from './db/lease.ts';
import { openDatabase } from './db/open.ts';
import { expireAllLeases } from './delivery/outbox.ts';
import { listen } from './http/listener.ts';
import type { Log } from './log.ts';
import { applyWelcome, readWelcome } from './notices/welcome.ts';
import { readPossiblyPublished } from './policies/configured.ts';
import { publishFromConfig } from './policies/from-config.ts';
import { loadProviders } from './signin/providers/load.ts';
import { Tempo } from './tempo.ts';

export interface Service {
  /** Publishes the version that a freshly loaded config names. Other changes need a restart. */
  reload(config: Config): Promise<void>;
  stop(): Promise<void>;
}

/** Builds the service and starts it. This file and `app/` only wire parts together; the features hold the rules. */
export async function startService(config: Config, log: Log, clock: Clock = systemClock): Promise<Service> {
  if (config.encoding) log.warn(config.encoding.message);
  // Whatever can be wrong in files is found before the database is touched.
  const draft = readPossiblyPublished(config);
  const welcome = readWelcome(config);
  const consentContent = compileConsentContent(config);
  const providerModules = await loadProviders(config);

  const db = await openDatabase(config.database, log);
  if (db.driver === 'embedded')
    await Promise.all([clearLeases(db), expireAllLeases(db)]).catch(closeAndThrow);
  const tempo = new Tempo();
  const parts = await assemble({
    config,
    db,
    clock,
    log,
    consentContent,
    providerModules,
    tempo,
    wake,
  }).catch(closeAndThrow);
  const leader = new Lease(db, 'leader');
  const loops = createLoops(parts, leader);
  const workers = [parts.connection.loop, parts.dispatcher, ...Object.values(loops)];
  const listeners = { public: publicListener(parts), internal: internalListener(parts, loops) };

  async function closeAndThrow(error: unknown): Promise<never> {
    await db.close();
    throw error;
  }

  function wake(): void {
    tempo.stir();
    loops.queueing.wake();
    parts.dispatcher.wake();
  }

  async function reload(fresh: Config): Promise<void> {
    const next = readPossiblyPublished(fresh);
    if (next) await publishFromConfig(db, next, clock(), log);
    wake();
  }

  async function stop(): Promise<void> {
    await Promise.all([
      listeners.public.close(),
      listeners.internal.close(),
      ...workers.map((each) => each.stop()),
    ]);
    await leader.release().catch(() => undefined);
    await Promise.all([parts.source.close(), db.close()]);
  }

  const open = (name: keyof typeof listeners): Promise<string> =>
    listen(listeners[name], config.listeners[name], config.locate(['listeners', name, 'port']));
  try {
    if (draft) await publishFromConfig(db, draft, clock(), log);
    await applyWelcome(db, welcome, clock());
    await applyRules(db, config.user_consent, consentContent.notice !== undefined);
    log.info({ public: await open('public'), internal: await open('internal') }, 'Herald is listening');
  } catch (error) {
    await stop();
    throw error;
  }
  for (const worker of workers) worker.start();
  return { reload, stop };
}
