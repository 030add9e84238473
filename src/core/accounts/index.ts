// Herald's copy of the homeserver's accounts, the sources that it is read from, and changes to many accounts at once.
export { AccountMirror, type Refreshed } from './mirror.ts';
export { bareAccount, type Account, type AccountSource, type SourceAccount } from './source.ts';
export type { SourceAgreement, SourceLink } from './source.ts';
export {
  ACCOUNT_COLUMNS,
  idsOf,
  noteSeen,
  readAccounts,
  readInstalledAt,
  storePickedLanguage,
  withDates,
} from './store.ts';
export {
  lockAccounts,
  lockAndLearnLanguages,
  lockAudiences,
  lockIfActive,
  withAudiencesLocked,
} from './store.ts';
export { eraseAccount, type EraseParts } from './erase.ts';

// Sources, and what `herald doctor` asks of them.
export { openSource } from './open-source.ts';
export { readWatchState, watchTask } from './watcher.ts';
export { cutsLinks } from './sources/link-query.ts';
export { connectReadOnly } from './sources/read-only.ts';
export { KNOWN_COLUMNS } from './sources/row.ts';
export { SqlSource, type LinkCount } from './sources/sql.ts';
export { SynapseAdminApiSource } from './sources/synapse-admin-api.ts';
export { grantStatement, SYNAPSE_GRANTS, SynapseDatabaseSource } from './sources/synapse-database.ts';
export { UNSERVED_FIX } from './unserved.ts';

// Files that name users.
export { accountImportWriter, importAccounts, type AccountImportParts } from './import.ts';
export { confirmAccounts, MAX_NEW_ACCOUNTS, unknownAmong, withoutErased } from './named-in-file.ts';
export { inBatches, USER_HEADINGS, userIdIn, type Named } from './named-in-file.ts';
export { checkPassedOver } from './passed-over.ts';

// Changes that are too large for one transaction.
export {
  confirm,
  dryRunInBulk,
  finish,
  inPieces,
  stage,
  writeInBulk,
  type BulkWriter,
} from './bulk-write.ts';
export { awaitsImport, bulkWriteTask, unfinishedWrites, type UnfinishedWrite } from './bulk-write.ts';
export { resumeBulkWrites } from './bulk-write.ts';
