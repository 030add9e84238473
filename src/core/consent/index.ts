export {
  ACCOUNT_STATES,
  listAccounts,
  MAX_SEARCH,
  readListedAccount,
  type ListedAccount,
} from './account-list.ts';
export { noteAccount, noteSignIn, type ArrivalParts } from './arrival.ts';
export { compileConsentContent, type ConsentContent } from './asking/content.ts';
export { emailAfterAll, emailThoseBehind } from './asking/email.ts';
export { followUp, noteAsks } from './asking/following-up.ts';
export { consentKinds } from './asking/kinds.ts';
export { applyRules, openConsentNotices, UNOPENED } from './asking/opening.ts';
export { previewAsking } from './asking/preview.ts';
export { REASONS } from './asking/reasons.ts';
export { whoIsBehind } from './asking/situation.ts';
export { outstandingFor, type Outstanding } from './behind.ts';
export { createJudge, type VerdictParts } from './blocking.ts';
export { countByPolicy, meetsRequirement, type PolicyCounts, type Requirement } from './counts.ts';
export { ConsentLinks } from './links.ts';
export { noteAgreed, reopenRequests } from './requests.ts';
export { STANDINGS } from './standings.ts';
export { isPastDeadline, listByStanding, policyStatus } from './status.ts';
