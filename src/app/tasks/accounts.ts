import { watchAccounts } from '../../core/accounts/index.ts';
import { REASONS } from '../../core/consent/index.ts';
import { release } from '../../core/delivery/index.ts';
import type { Task } from '../../jobs/task.ts';
import type { Parts } from '../parts.ts';

const LONGEST_WATCH_PAUSE_MS = 2500;

export function accountTasks(parts: Parts): Task[] {
  const { config, db } = parts;
  async function onListed(userIds: string[]): Promise<void> {
    if ((await release(db, userIds, REASONS.unlisted)) > 0) parts.wake();
  }

  return [
    {
      name: 'accounts',
      title: 'Reading the account source',
      everyMs: Math.min(config.accounts.poll_interval / 2, LONGEST_WATCH_PAUSE_MS),
      run: () => watchAccounts({ ...parts, settings: config.accounts, onListed }),
    },
  ];
}
