import { systemClock } from '../../runtime/clock.ts';
import type { Config } from '../../config/load.ts';
import type { Log } from '../../runtime/log.ts';
import type { Homeserver } from '../../matrix/homeserver.ts';
import type { AccountSource } from './source.ts';
import { Arrivals } from './sources/arrivals.ts';
import { Ignorers, type KnownAccounts } from './sources/ignorers.ts';
import { ManualSource } from './sources/manual.ts';
import { connectReadOnly } from './sources/read-only.ts';
import { SqlSource } from './sources/sql.ts';
import { SynapseAdminApiSource } from './sources/synapse-admin-api.ts';
import { SynapseDatabaseSource } from './sources/synapse-database.ts';

/** The config has already checked that each source has the keys it needs. */
export function openSource(
  config: Config,
  homeserver: Homeserver,
  log: Log,
  known?: KnownAccounts,
): AccountSource {
  const { source, database_url = '', query = '' } = config.accounts;
  const { server_name, public_baseurl } = config;
  if (source === 'synapse_database')
    return new SynapseDatabaseSource(connectReadOnly(database_url, log), server_name, homeserver.userId);
  if (source === 'sql') {
    const arrivals = new Arrivals(homeserver, systemClock);
    return new SqlSource(connectReadOnly(database_url, log), query, server_name, arrivals, public_baseurl);
  }
  const { admin, userId } = homeserver;
  const ignorers = admin && known && new Ignorers(admin, userId, systemClock, known);
  const adminApi = admin && new SynapseAdminApiSource(admin, server_name, ignorers);
  if (source === 'synapse_admin_api' && adminApi) return adminApi;
  return new ManualSource(homeserver, server_name, adminApi);
}
