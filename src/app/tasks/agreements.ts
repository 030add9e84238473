import { relayAgreements } from '../../integrations/relay/relay.ts';
import type { Task } from '../../jobs/task.ts';
import { PublishedCache } from '../../core/policies/index.ts';
import { updateAcceptedTerms } from '../../integrations/terms/account-data.ts';
import type { Parts } from '../parts.ts';

export function agreementTasks(parts: Parts): Task[] {
  const { db, connection, onBehalf } = parts;
  const ready = (): boolean => connection.up;
  const cache = new PublishedCache(db);
  return [
    { name: 'relay', title: 'Relaying agreements to Synapse', run: () => relayAgreements(parts) },
    {
      name: 'accepted_terms',
      title: 'Updating m.accepted_terms',
      ready,
      run: async () => onBehalf && updateAcceptedTerms({ ...parts, onBehalf, cache }),
    },
  ];
}
