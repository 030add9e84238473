import { pino } from 'pino';
import type { Config } from '../config/load.ts';
import { localesOf } from '../config/locales.ts';
import type { Database } from '../db/database.ts';
import { hideSecrets } from '../integrations/monitoring/secrets.ts';
import { messageOf } from '../runtime/errors.ts';
import { Homeserver } from '../matrix/homeserver.ts';
import { loadProviders } from '../web/signin/providers/load.ts';
import { check, failure, ok, warning, type Finding, type Verdict } from './finding.ts';
import { checkHomeserver } from './homeserver.ts';
import { checkIdentity } from './identity.ts';
import { checkMail, sendTestEmail } from './mail.ts';
import { checkModule } from './module.ts';
import { checkPolicy } from './policy.ts';
import { checkReach } from './reach.ts';
import { checkSource } from './source.ts';
import { checkDatabase, checkOpenDatabase, type Storage } from './storage.ts';
import { checkTakeover } from './takeover.ts';
import { checkJobs, checkTasks } from './tasks.ts';
import { checkVersions } from './versions.ts';

const log = pino({ level: 'silent' });

/** Checks the set-up, whether or not the service is running. It sends no notice and publishes nothing. */
export async function examine(
  load: () => Promise<Config>,
  synapsePaths?: string[],
  testEmailTo?: string,
): Promise<Finding[]> {
  let config: Config;
  try {
    config = await load();
  } catch (error) {
    return [{ check: 'config', ...failure(messageOf(error)) }];
  }
  const storage = await checkDatabase(config, log);
  try {
    return [
      ...(await runChecks(config, storage, synapsePaths)),
      ...(testEmailTo === undefined ? [] : [await sendTestEmail(config, testEmailTo)]),
      withoutSecrets(await check('tasks', () => checkTasks(config, storage)), config),
      await check('sign-in', async () =>
        ok((await loadProviders(config)).map(({ name }) => name).join(', ') || 'no providers'),
      ),
    ];
  } finally {
    await storage.close?.();
  }
}

/**
 * The checks from inside the service, fit for any viewer to read. It has loaded the sign-in providers already,
 * and the console shows its tasks as they happen.
 */
export async function examineService(config: Config, db: Database): Promise<Finding[]> {
  const findings = await runChecks(config, await checkOpenDatabase(config, db));
  return findings.map((finding) => withoutSecrets(finding, config));
}

function withoutSecrets({ message, fix, ...finding }: Finding, config: Config): Finding {
  return { ...finding, message: hideSecrets(message, config), fix: fix && hideSecrets(fix, config) };
}

async function runChecks(config: Config, storage: Storage, synapsePaths?: string[]): Promise<Finding[]> {
  const { finding, compare, readTakeover, readVersions, readJobs } = storage;
  const { encoding, path } = config;
  const homeserver = new Homeserver(config);
  const jobs = readJobs && (await check('jobs', async () => checkJobs(await readJobs())));
  return [
    { check: 'config', ...(encoding ? warning(encoding.message, 'Save it in UTF-8.') : ok(path)) },
    await check('languages', () => checkLanguages(config)),
    finding,
    ...(await checkHomeserver(config, homeserver, log)),
    ...(await checkSource(config, homeserver)),
    ...(await checkPolicy(config, compare)),
    ...(await checkVersions(config, readVersions, log)),
    ...(await checkTakeover(config, synapsePaths, readTakeover)),
    ...(await checkModule(config, synapsePaths)),
    ...(await checkIdentity(config)),
    ...(await checkMail(config, storage.readEmailSetbacks)),
    ...(await checkReach(storage.readReach)).map((each) => withoutSecrets(each, config)),
    ...(jobs ? [withoutSecrets(jobs, config)] : []),
  ];
}

function checkLanguages(config: Config): Verdict {
  const { languages, warnings } = localesOf(config);
  return warnings.length > 0 ? warning(warnings.join(' '), 'Save it in UTF-8.') : ok(languages.join(', '));
}
