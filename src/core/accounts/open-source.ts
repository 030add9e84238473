import { systemClock } from '../../runtime/clock.ts';
import type { Config } from '../../config/load.ts';
import type { Log } from '../../runtime/log.ts';
import type { Homeserver } from '../../matrix/homeserver.ts';
import type { AccountSource } from './source.ts';
import { Arrivals } from './sources/arrivals.ts';
import { ManualSource } from './sources/manual.ts';
import { connectReadOnly } from './sources/read-only.ts';
import { SqlSource } from './sources/sql.ts';
import { SynapseAdminApiSource, type IgnoreCheck } from './sources/synapse-admin-api.ts';
import { SynapseDatabaseSource } from './sources/synapse-database.ts';

/** The config has already checked that each source has the keys it needs. */
export function openSource(
  config: Config,
  homeserver: Homeserver,
  log: Log,
  whoIsBehind?: IgnoreCheck['whoIsBehind'],
): AccountSource {
  const { source, database_url = '', query = '' } = config.accounts;
  const { server_name, public_baseurl } = config;
  if (source === 'synapse_database')
    return new SynapseDatabaseSource(connectReadOnly(database_url, log), server_name, homeserver.userId);
  if (source === 'sql') {
    const arrivals = new Arrivals(homeserver, systemClock);
    return new SqlSource(connectReadOnly(database_url, log), query, server_name, arrivals, public_baseurl);
  }
  const ignoreCheck = whoIsBehind && { noticesUserId: homeserver.userId, whoIsBehind };
  const adminApi = homeserver.admin && new SynapseAdminApiSource(homeserver.admin, server_name, ignoreCheck);
  if (source === 'synapse_admin_api' && adminApi) return adminApi;
  return new ManualSource(homeserver, server_name, adminApi);
}
