import { accountImportWriter, bulkWriteTask, watchTask } from '../../core/accounts/index.ts';
import { release } from '../../core/delivery/index.ts';
import { consentImportWriter } from '../../core/ledger/index.ts';
import { namedNoticeWriter } from '../../core/notices/index.ts';
import type { Task } from '../../jobs/task.ts';
import type { Parts } from '../parts.ts';

export function accountTasks(parts: Parts): Task[] {
  async function onListed(userIds: string[]): Promise<void> {
    if ((await release(parts.db, userIds, 'unlisted')) > 0) parts.wake();
  }
  const writers = [consentImportWriter(parts), accountImportWriter(parts), namedNoticeWriter(parts)];
  return [watchTask({ ...parts, onListed }), bulkWriteTask(parts, writers)];
}
