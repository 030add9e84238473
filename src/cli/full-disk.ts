import { setTimeout as sleep } from 'node:timers/promises';
import { startService, type Service } from '../app/service.ts';
import type { Config } from '../config/load.ts';
import { DISK_FULL, diskFullAdvice, hasRoom } from '../db/embedded/folder.ts';
import { isDiskFull } from '../runtime/errors.ts';
import { createListener, listen } from '../http/listener.ts';
import type { Log } from '../runtime/log.ts';
import type { Health } from '../integrations/monitoring/health.ts';

const CHECK_EVERY_MS = 2000;

const WAITING: Health = {
  status: 'unavailable',
  parts: { database: DISK_FULL, homeserver: 'not tried yet', account_source: 'not tried yet' },
  tasks: [],
};

/**
 * Starts the service. While the embedded database's disk is full, it serves only `/health` and keeps trying.
 * Returns undefined if `stopped` comes first.
 */
export async function startOnceThereIsRoom(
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
  listener.get('/health', (_request, reply) => reply.code(503).send(WAITING));
  await listen(listener, config.listeners.internal, config.locate(['listeners', 'internal', 'port']));
  try {
    do {
      if (await Promise.race([stopped.then(() => true), sleep(CHECK_EVERY_MS, false)])) return false;
    } while (!hasRoom(config.database));
    return true;
  } finally {
    await listener.close();
  }
}
