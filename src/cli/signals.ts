import { setFlagsFromString } from 'node:v8';
import type { Config } from '../config/load.ts';
import { messageOf } from '../runtime/errors.ts';
import { createLog } from '../runtime/log.ts';
import { startOnceThereIsRoom } from './full-disk.ts';

// Longer than deliveries are given to drain. Cutting off is safe: all that matters is already stored.
const STOP_WITHIN_MS = 20_000;

/** Runs the service until SIGTERM or SIGINT, then lets it finish what is under way. A second signal does not wait. */
export async function serveUntilSignalled(load: () => Promise<Config>): Promise<void> {
  // With memory to spare, V8 lets the heap reach four times what is live before it collects.
  setFlagsFromString('--heap-growing-percent=30');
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
