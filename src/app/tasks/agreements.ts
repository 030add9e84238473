import { relayTask } from '../../integrations/relay/relay.ts';
import { acceptedTermsTask } from '../../integrations/terms/account-data.ts';
import type { Task } from '../../jobs/task.ts';
import type { Parts } from '../parts.ts';

export function agreementTasks(parts: Parts): Task[] {
  const { config, onBehalf } = parts;
  return [
    ...(config.user_consent?.relay_to_synapse ? [relayTask(parts)] : []),
    ...(onBehalf ? [acceptedTermsTask({ ...parts, onBehalf })] : []),
  ];
}
