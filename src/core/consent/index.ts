// Who must agree to what, and asking them. Read behind.ts for the rule, then ask-for-consent.ts for what happens.
export type { ConsentParts } from './parts.ts';

// The rule.
export { blockedBy, isBlocking, isDormant, isOverdue, MAY_BE_ASKED, whoIsBehind } from './behind.ts';
export { meetsRequirement, readRequirements, type RequiredVersion, type Requirement } from './behind.ts';
export { deadlineToShow, graceWithoutAgreement, type Grace } from './behind.ts';

// Blocking.
export { createBlockCheck } from './blocking.ts';
export { blockedKind, tellBlocked } from './blocked-notice.ts';

// Asking.
export { consentKinds, recordRequests } from './ask-for-consent.ts';
export { askingTasks } from './tasks.ts';
export { compileConsentContent, type ConsentContent } from './asking/content.ts';
export { countEmails, countEmailSetbacks, emailAfterAll, type EmailSetback } from './email/store.ts';
export { emailTasks } from './email/tasks.ts';
export { noteAgreed, reopenRequests } from './asking/follow-up.ts';
export { checkLinks, linkCheckTask } from './asking/lost-links.ts';
export { previewAsking } from './asking/preview.ts';
export { applyRules, versionsWithoutNotice } from './asking/rules.ts';
export { activityTask, noteAccount, noteActivity, noteSignIn, releaseIfBack } from './arrival.ts';
export { ConsentLinks } from './links.ts';

// Counts and lists.
export { listAccounts, readListedAccount, type ListedAccount } from './account-list.ts';
export { ACCOUNT_STATES, MAX_SEARCH, type AccountQuery } from './find-accounts.ts';
export { readReach, type Reach } from './reach.ts';
export { REACH_REASONS, REASON_WORDING, type ReachReason } from './reach-reasons.ts';
export * from './status-groups.ts';
export { countAccounts, countByPolicy, listGroup, policyStatus, type PolicyCounts } from './status.ts';
export { countReach, type ReachCounts } from './status.ts';
