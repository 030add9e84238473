import type { AuditEntry } from '../../../http/audit-log.ts';

// Worded as what was tried, since it may have been refused.
const ACTIONS = new Map([
  ['POST /policies/{policy}/versions', 'Publish a version'],
  ['DELETE /policies/{policy}/versions/{version}', 'Cancel a scheduled version'],
  ['POST /notices', 'Send an announcement'],
  ['POST /notices/{id}/pause', 'Pause a notice'],
  ['POST /notices/{id}/resume', 'Resume a notice'],
  ['POST /notices/{id}/cancel', 'Cancel a notice'],
  ['POST /notices/{id}/retry', 'Try failed deliveries again'],
  ['POST /notices/{id}/retract', 'Retract a notice'],
  ['POST /notices/{id}/edit', 'Edit a notice'],
  ['GET /accounts', 'Download a list of people'],
  ['POST /accounts/import', 'Import accounts'],
  ['POST /accounts/{user}/erase', "Erase a person's data"],
  ['POST /accounts/{user}/agreements', 'Record an agreement for someone'],
  ['POST /accounts/{user}/withdrawals', 'Record a withdrawal for someone'],
  ['GET /accounts/{user}/consent-link', "Get someone's personal link"],
  ['GET /consent/entries', 'List agreements'],
  ['GET /consent/export', 'Export agreements'],
  ['POST /consent/import', 'Import agreements'],
  ['POST /backup', 'Make a backup'],
  ['POST /rooms/adoption', 'Take over existing notice rooms'],
  ['POST /rooms/preparation', 'Prepare notice rooms'],
  ['POST /rooms/purge', 'Purge dead notice rooms'],
  ['DELETE /rooms/purge', 'Stop purging notice rooms'],
  ['POST /signin', 'Sign in'],
  ['POST /signout', 'Sign out'],
  ['GET /audit', 'Read the audit log'],
]);

// A refusal in the console is recorded under the address of the page, not of the API's route.
const CONSOLE_PAGES = new Map([
  ['publish', 'Publish a version'],
  ['policies', 'Change a policy'],
  ['announce', 'Send an announcement'],
  ['notices', 'Change a notice'],
  ['audit', 'Read the audit log'],
]);

const WAYS_IN = new Map([
  ['api', 'API or command line'],
  ['synapse_api', "Synapse's notice API"],
]);

export interface AuditLine extends AuditEntry {
  words: string;
  way: string;
  result: 'done' | 'refused' | 'failed' | 'unfinished';
  /** The notice that it made or changed. */
  notice: number | undefined;
}

export function inWords(entry: AuditEntry): AuditLine {
  const { action, via, status, details } = entry;
  const page = /^\w+ \/console\/(\w+)/.exec(action)?.[1] ?? '';
  return {
    ...entry,
    words: ACTIONS.get(action) ?? CONSOLE_PAGES.get(page) ?? 'Another action',
    way: WAYS_IN.get(via) ?? via,
    result: resultOf(status),
    notice: (action.includes(' /notices') && Number(details.id)) || undefined,
  };
}

function resultOf(status: number | null): AuditLine['result'] {
  if (status === null) return 'unfinished';
  if (status === 401 || status === 403) return 'refused';
  return status < 400 ? 'done' : 'failed';
}
