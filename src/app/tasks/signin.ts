import { identityTask } from '../../integrations/identity/upkeep.ts';
import type { Task } from '../../jobs/task.ts';
import { Devices } from '../../web/signin/devices.ts';
import { pruningTask } from '../../web/signin/prune.ts';
import type { Parts } from '../parts.ts';

export function signInTasks(parts: Parts): Task[] {
  const devices = new Devices(parts);
  const run = (): Promise<void> => devices.removeLeftovers();
  const deviceTask = { name: 'signin_devices', title: 'Removing sign-in devices', everyMs: 5000, run };
  return [deviceTask, pruningTask(parts), ...(parts.config.identity.enabled ? [identityTask(parts)] : [])];
}
