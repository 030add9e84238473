import { identityTask } from '../../integrations/identity/upkeep.ts';
import type { Task } from '../../jobs/task.ts';
import { devicesTask } from '../../web/signin/providers/password.ts';
import { pruningTask } from '../../web/signin/prune.ts';
import type { Parts } from '../parts.ts';

export function signInTasks(parts: Parts): Task[] {
  return [
    devicesTask(parts),
    pruningTask(parts),
    ...(parts.config.identity.enabled ? [identityTask(parts)] : []),
  ];
}
