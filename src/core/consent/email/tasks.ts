import type { Task } from '../../../jobs/task.ts';
import { addressCheckTask, afterNoticeTask, unreachableTask } from './due.ts';
import type { EmailParts } from './parts.ts';
import { EmailSender } from './send.ts';

export function emailTasks(parts: EmailParts, pollIntervalMs: number): Task[] {
  const { lists, knowsDeactivation } = parts.mirror.parts.source;
  const tasks = [afterNoticeTask(parts), unreachableTask(parts), new EmailSender(parts)];
  return !lists && knowsDeactivation ? [...tasks, addressCheckTask(parts, pollIntervalMs)] : tasks;
}
