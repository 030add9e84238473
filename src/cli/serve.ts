import { setTimeout as sleep } from 'node:timers/promises';
import { startService, type Service } from '../app/service.ts';
import type { Config } from '../config/load.ts';
import { DISK_FULL, diskFullAdvice, hasRoom } from '../db/embedded/folder.ts';
import { createListener, listen } from '../http/listener.ts';
import type { Health } from '../integrations/monitoring/health.ts';
import { isDiskFull, messageOf } from '../runtime/errors.ts';
import { createLog, type Log } from '../runtime/log.ts';

// Longer than deliveries are given to drain. Cutting off is safe: all that matters is already stored.
const STOP_WITHIN_MS = 20_000;
const CHECK_DISK_EVERY_MS = 2000;

const WAITING_FOR_ROOM: Health = {
  status: 'unavailable',
  parts: { database: DISK_FULL, homeserver: 'not tried yet', account_source: 'not tried yet' },
  tasks: [],
};

/** Runs the service until SIGTERM or SIGINT, then lets it finish what is under way. A second signal does not wait. */
export async function serveUntilSignalled(load: () => Promise<Config>): Promise<void> {
  const signalled = new Promise<string>((resolve) => {
    let seen = false;
    const onSignal = (signal: string): void => {
      if (seen) process.exit(1);
      seen = true;
      resolve(signal);
    };
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  });
  let hungUpEarly = false;
  let onHangUp = (): void => void (hungUpEarly = true);
  process.on('SIGHUP', () => onHangUp());
  const config = await load();
  const log = createLog(config.log);
  const service = await startOnceThereIsRoom(config, log, signalled);
  if (!service) process.exit(1);

  onHangUp = (): void => {
    load()
      .then((fresh) => service.reload(fresh))
      .then(
        () => log.info('Read the policy version from the config again; other changes need a restart'),
        (error: unknown) => log.error(`Nothing was reloaded: ${messageOf(error)}`),
      );
  };
  if (hungUpEarly) onHangUp();

  log.info(`Stopping on ${await signalled}`);
  setTimeout(() => {
    log.warn('Stopped without waiting any longer; unfinished work resumes at the next start');
    process.exit(0);
  }, STOP_WITHIN_MS);
  await service.stop();
  log.info('Stopped');
  process.exit(0);
}

/**
 * Starts the service. While the embedded database's disk is full, it serves only `/health` and keeps trying.
 * Returns undefined if `stopped` comes first.
 */
async function startOnceThereIsRoom(
  config: Config,
  log: Log,
  stopped: Promise<unknown>,
): Promise<Service | undefined> {
  for (let tries = 0; ; tries++) {
    try {
      return await startService(config, log);
    } catch (error) {
      if (!isDiskFull(error)) throw error;
    }
    if (tries === 0) log.error(`${diskFullAdvice(config.database)} Herald then starts by itself.`);
    if (!(await waitForRoom(config, log, stopped))) return undefined;
  }
}

async function waitForRoom(config: Config, log: Log, stopped: Promise<unknown>): Promise<boolean> {
  const listener = createListener(log);
  listener.get('/health', (_request, reply) => reply.code(503).send(WAITING_FOR_ROOM));
  await listen(listener, config.listeners.internal, config.locate(['listeners', 'internal', 'port']));
  try {
    do {
      if (await Promise.race([stopped.then(() => true), sleep(CHECK_DISK_EVERY_MS, false)])) return false;
    } while (!hasRoom(config.database));
    return true;
  } finally {
    await listener.close();
  }
}
