// Herald's copy of the homeserver's accounts, the sources that it is read from, and changes to many accounts at once.
export { AccountMirror, type AccountParts, type Refreshed } from './mirror.ts';
export * from './source.ts';
export {
  ACCOUNT_COLUMNS,
  idsOf,
  readAccounts,
  readInstalledAt,
  withDates,
  type AccountChanges,
} from './store.ts';
export { lockAccounts, lockAudiences, lockIfActive, withAudiencesLocked } from './store.ts';
export { lockAndLearnLanguages, storePickedLanguage } from './store.ts';
export { ActivityReader, noteSeen, type Sighting } from './activity.ts';
export { eraseAccount, erasure } from './erase.ts';

// Sources, and what `herald doctor` asks of them.
export { openSource } from './open-source.ts';
export { readWatchState, watchTask } from './watcher.ts';
export { cutsLinks } from './sources/admin-query.ts';
export { connectReadOnly } from './sources/read-only.ts';
export { KNOWN_COLUMNS } from './sources/row.ts';
export { SqlSource, type LinkCount } from './sources/sql.ts';
export { SynapseAdminApiSource } from './sources/synapse-admin-api.ts';
export { SynapseDatabaseSource } from './sources/synapse-database.ts';
export { deniedGrants, grantStatement, SYNAPSE_GRANTS } from './sources/synapse-grants.ts';
export { UNSERVED_FIX } from './unserved.ts';

// Files that name users, and changes that are too large for one transaction.
export { accountImport, accountImportWriter, importAccounts } from './import.ts';
export * from './named-in-file.ts';
export * from './bulk-write.ts';
