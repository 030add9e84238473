import type { Task } from '../jobs/task.ts';
import type { Parts } from './parts.ts';
import { accountTasks } from './tasks/accounts.ts';
import { agreementTasks } from './tasks/agreements.ts';
import { consentTasks } from './tasks/consent.ts';
import { roomTasks } from './tasks/rooms.ts';
import { signInTasks } from './tasks/signin.ts';

/** The background work, besides the dispatcher's. */
export function listTasks(parts: Parts): Task[] {
  return [accountTasks, consentTasks, roomTasks, agreementTasks, signInTasks].flatMap((list) => list(parts));
}
