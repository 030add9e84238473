import { pino } from 'pino';
import {
  deniedGrants,
  grantStatement,
  KNOWN_COLUMNS,
  openSource,
  SqlSource,
  SYNAPSE_GRANTS,
  SynapseDatabaseSource,
  UNSERVED_FIX,
  type AccountSource,
} from '../core/accounts/index.ts';
import type { Config } from '../config/load.ts';
import type { Homeserver } from '../matrix/homeserver.ts';
import { check, failure, ok, warning, type Finding, type Verdict } from './finding.ts';

const SAMPLE = 20;

const FIXES = {
  synapse_database:
    "Check that accounts.database_url names Synapse's PostgreSQL database and a role that may connect.",
  sql: 'Check accounts.database_url, and run accounts.query by hand as that role.',
  synapse_admin_api:
    "Check that Herald can reach /_synapse/admin, and that homeserver.admin_token is a server admin's token.",
  manual: undefined,
};

export async function checkSource(config: Config, homeserver: Homeserver): Promise<Finding[]> {
  // The source only logs a URL that works but should be corrected, so its log is collected here.
  const warnings: string[] = [];
  const log = pino(
    { level: 'warn' },
    { write: (line) => void warnings.push((JSON.parse(line) as { msg: string }).msg) },
  );
  const source = openSource(config, homeserver, log);
  try {
    const fix = FIXES[config.accounts.source];
    const finding = await check('account source', () => examine(source, config), fix);
    if (finding.level === 'ok' && warnings.length > 0)
      Object.assign(finding, warning(warnings.join('\n'), 'Correct accounts.database_url.'));
    if (finding.level === 'failure' || !source.unserved) return [finding];
    return [finding, await check('account ids', () => checkIds(source))];
  } finally {
    await source.close();
  }
}

async function examine(source: AccountSource, config: Config): Promise<Verdict> {
  if (!source.lists) {
    return warning(
      'manual: Herald knows only the accounts that are named to it, and asks nobody else.',
      'To watch every account, set accounts.source to synapse_database, synapse_admin_api or sql.',
    );
  }
  const columns = await checkColumns(source);
  if (columns?.level === 'failure') return columns;
  const { accounts } = await source.slice(undefined, SAMPLE);
  await source.newest(new Date(), 1);
  if (accounts.length === 0) {
    return warning(
      `${source.name} can be read, but begins with no account of ${config.server_name}.`,
      'Check server_name, and that the source is the right one.',
    );
  }
  return columns ?? ok(`${source.name} lists accounts of ${config.server_name}`);
}

async function checkIds(source: AccountSource): Promise<Verdict> {
  const unserved = (await source.unserved?.()) ?? [];
  return unserved.length === 0
    ? ok('every local account has an id that can be served')
    : warning(`These accounts are left out, and never asked:\n${unserved.join('\n')}`, UNSERVED_FIX);
}

async function checkColumns(source: AccountSource): Promise<Verdict | undefined> {
  if (source instanceof SynapseDatabaseSource) return checkGrants(source);
  if (source instanceof SqlSource) {
    const ignored = Object.keys(await source.columns()).filter((name) => !KNOWN_COLUMNS.includes(name));
    if (ignored.length === 0) return undefined;
    return warning(
      `These columns are ignored: ${ignored.join(', ')}.`,
      `Name each as one of ${KNOWN_COLUMNS.join(', ')}.`,
    );
  }
  return undefined;
}

async function checkGrants(source: SynapseDatabaseSource): Promise<Verdict | undefined> {
  const access = await source.access();
  const missing = deniedGrants(access);
  if (access.users === 'absent') missing.unshift('users');
  if (missing.length === 0) return undefined;
  const role = await source.role();
  const fix = `In Synapse's database, run:\n${missing.map((name) => grantStatement(name, role)).join('\n')}`;
  if (missing.includes('users'))
    return failure(
      "The table users is missing, or this role may not read it. Is this Synapse's database?",
      fix,
    );
  const unseen = missing.map((name) => SYNAPSE_GRANTS[name].shows);
  return warning(`This role lacks grants, so Herald cannot see ${unseen.join(', ')}.`, fix);
}
