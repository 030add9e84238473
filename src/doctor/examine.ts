import { pino } from 'pino';
import type { Config } from '../config/load.ts';
import type { Database } from '../db/database.ts';
import { messageOf } from '../runtime/errors.ts';
import { Homeserver } from '../matrix/homeserver.ts';
import { loadProviders } from '../web/signin/providers/load.ts';
import { check, failure, ok, warning, type Finding } from './finding.ts';
import { checkHomeserver } from './homeserver.ts';
import { checkIdentity } from './identity.ts';
import { checkModule } from './module.ts';
import { checkPolicy } from './policy.ts';
import { withoutSecrets } from './secrets.ts';
import { checkSource } from './source.ts';
import { checkDatabase, checkOpenDatabase, type Storage } from './storage.ts';
import { checkTakeover } from './takeover.ts';
import { checkVersions } from './versions.ts';

const log = pino({ level: 'silent' });

/** Checks the set-up, whether or not the service is running. It sends no notice and publishes nothing. */
export async function examine(load: () => Promise<Config>, synapsePaths?: string[]): Promise<Finding[]> {
  let config: Config;
  try {
    config = await load();
  } catch (error) {
    return [{ check: 'config', ...failure(messageOf(error)) }];
  }
  return [
    ...(await runChecks(config, await checkDatabase(config, log), synapsePaths)),
    // A running service has loaded them already.
    await check('sign-in', async () =>
      ok((await loadProviders(config)).map(({ name }) => name).join(', ') || 'no providers'),
    ),
  ];
}

/** The same checks from inside the service, fit for any viewer to read. */
export async function examineService(config: Config, db: Database): Promise<Finding[]> {
  return withoutSecrets(await runChecks(config, await checkOpenDatabase(config, db)), config);
}

async function runChecks(config: Config, storage: Storage, synapsePaths?: string[]): Promise<Finding[]> {
  const { finding, compare, readStanding, readVersions, close } = storage;
  const homeserver = new Homeserver(config);
  try {
    return [
      {
        check: 'config',
        ...(config.encoding ? warning(config.encoding.message, 'Save it in UTF-8.') : ok(config.path)),
      },
      finding,
      ...(await checkHomeserver(config, homeserver, log)),
      ...(await checkSource(config, homeserver)),
      ...(await checkPolicy(config, compare)),
      ...(await checkVersions(config, readVersions, log)),
      ...(await checkTakeover(config, synapsePaths, readStanding)),
      ...(await checkModule(config, synapsePaths)),
      ...(await checkIdentity(config)),
    ];
  } finally {
    await close();
  }
}
