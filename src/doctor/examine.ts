import { pino } from 'pino';
import type { Config } from '../config/load.ts';
import { messageOf } from '../errors.ts';
import { Homeserver } from '../matrix/homeserver.ts';
import { failure, ok, type Finding } from './finding.ts';
import { checkHomeserver } from './homeserver.ts';
import { checkModule } from './module.ts';
import { checkPolicy } from './policy.ts';
import { checkSource } from './source.ts';
import { checkDatabase } from './storage.ts';
import { checkTakeover } from './takeover.ts';

/** Checks the set-up, whether or not the service is running. It sends no notice and publishes nothing. */
export async function examine(load: () => Promise<Config>, synapsePaths?: string[]): Promise<Finding[]> {
  let config: Config;
  try {
    config = await load();
  } catch (error) {
    return [{ check: 'config', ...failure(messageOf(error)) }];
  }
  const log = pino({ level: 'silent' });
  const homeserver = new Homeserver(config);
  const { finding, compare, readStanding, close } = await checkDatabase(config, log);
  try {
    return [
      { check: 'config', ...ok(config.path) },
      finding,
      ...(await checkHomeserver(config, homeserver, log)),
      await checkSource(config, homeserver, log),
      ...(await checkPolicy(config, compare)),
      ...(await checkTakeover(config, synapsePaths, readStanding)),
      ...(await checkModule(config, synapsePaths)),
    ];
  } finally {
    await close();
  }
}
