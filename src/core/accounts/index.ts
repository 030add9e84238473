export {
  awaitsImport,
  confirm,
  finish,
  inPieces,
  rehearse,
  resumeBulkWrites,
  stage,
  unfinishedWrites,
  writeInBulk,
  type BulkWriter,
  type UnfinishedWrite,
} from './bulk-write.ts';
export { eraseAccount, type EraseParts } from './erase.ts';
export { accountImportWriter, importAccounts, type AccountImportParts } from './import.ts';
export { AccountMirror, lockAudiences, type Refreshed } from './mirror.ts';
export {
  confirmAccounts,
  inBatches,
  MAX_NEW_ACCOUNTS,
  USER_HEADINGS,
  userIdIn,
  withoutErased,
  type Named,
} from './named-in-file.ts';
export { openSource } from './open-source.ts';
export { checkPassedOver } from './passed-over.ts';
export {
  bareAccount,
  type Account,
  type AccountSource,
  type SourceAccount,
  type SourceAgreement,
  type SourceLink,
} from './source.ts';
export { cutsLinks } from './sources/link-query.ts';
export { connectReadOnly } from './sources/read-only.ts';
export { KNOWN_COLUMNS } from './sources/row.ts';
export { SqlSource, type LinkCount } from './sources/sql.ts';
export { SynapseAdminApiSource } from './sources/synapse-admin-api.ts';
export { grantStatement, SynapseDatabaseSource } from './sources/synapse-database.ts';
export { ACCOUNT_COLUMNS, idsOf, lockAccounts, lockIfActive, readAccounts, withDates } from './store.ts';
export { UNSERVED_FIX } from './unserved.ts';
export { readWatchState, watchAccounts } from './watcher.ts';
