import { keepUpIdentity, UPKEEP_INTERVAL_MS } from '../../integrations/identity/upkeep.ts';
import type { Task } from '../../jobs/task.ts';
import { Devices } from '../../web/signin/devices.ts';
import { pruneSignIns } from '../../web/signin/prune.ts';
import type { Parts } from '../parts.ts';

const DEVICES_INTERVAL_MS = 5000;
const PRUNE_INTERVAL_MS = 60_000;

export function signInTasks(parts: Parts): Task[] {
  const { config, db, clock } = parts;
  const devices = new Devices(parts);
  return [
    {
      name: 'signin_devices',
      title: 'Removing sign-in devices',
      everyMs: DEVICES_INTERVAL_MS,
      run: () => devices.removeLeftovers(),
    },
    {
      name: 'signin_pruning',
      title: 'Pruning sign-ins',
      everyMs: PRUNE_INTERVAL_MS,
      run: () => pruneSignIns(db, clock()),
    },
    {
      name: 'identity',
      title: 'Tidying the identity service',
      everyMs: UPKEEP_INTERVAL_MS,
      run: async () => config.identity.enabled && keepUpIdentity(db, clock()),
    },
  ];
}
