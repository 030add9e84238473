import { askingTasks, emailTask } from '../../core/consent/index.ts';
import { publishDue } from '../../core/policies/index.ts';
import { boundEmails } from '../../integrations/identity/associations.ts';
import type { Task } from '../../jobs/task.ts';
import { Mailer } from '../../mail/mailer.ts';
import type { Parts } from '../parts.ts';

export function consentTasks(parts: Parts): Task[] {
  const { email, identity } = parts.config;
  const otherAddresses = identity.enabled ? (userIds: string[]) => boundEmails(parts.db, userIds) : undefined;
  return [
    { name: 'publishing', title: 'Publishing scheduled versions', run: () => publishDue(parts) },
    ...askingTasks(parts, parts.source.name),
    ...(email
      ? [emailTask({ ...parts, mailer: new Mailer(email), after: email.after, otherAddresses })]
      : []),
  ];
}
