// The ledger: the append-only record of who agreed to what, and who withdrew. Every way in goes through `Ledger`.
export { entriesOf, ENTRY_COLUMNS, Ledger } from './ledger.ts';
export type { AddedEntry, LedgerEntry, NewEntry, Origin } from './ledger.ts';

// The ways in: a user, an admin, a file, and an account source.
export { agree, agreeTogether, type AgreeParts, type NewAgreement } from './agree.ts';
export { recordFor, withdraw, type LedgerParts } from './on-behalf.ts';
export { importConsent } from './import/import.ts';
export { consentImportWriter } from './import/write.ts';
export { addFromSource, SOURCE_METHODS, STORABLE_VERSION } from './source-agreements.ts';
export { readLink, readPublications, type LinkFault, type Publications } from './sign-up-links.ts';

// Reading it.
export { formatAsArray, formatExport } from './export-format.ts';
export { listEntries, pagesOfEntries, readFilter } from './export.ts';
export { readPolicies } from './policies.ts';
