import { analyzeGrownTables } from '../../db/statistics.ts';
import type { Task } from '../../jobs/task.ts';
import { readWatchState } from '../accounts/index.ts';
import { NOTICES_DUE } from '../notices/index.ts';
import { followUpsDue } from './asking/follow-up.ts';
import { VERSIONS_WITHOUT_NOTICE } from './asking/rules.ts';
import { followUp, queueNotices } from './ask-for-consent.ts';
import type { ConsentParts } from './parts.ts';

/** The tasks that run the steps of ask-for-consent.ts. */
export function askingTasks(parts: ConsentParts, sourceName: string): Task[] {
  const { db } = parts;
  let allAccountsRead = false;

  async function run(step: (parts: ConsentParts) => Promise<boolean>): Promise<boolean> {
    // Until every account is known, neither the audience nor its order is.
    allAccountsRead ||= (await readWatchState(db, sourceName)).swept_at !== null;
    const worked = allAccountsRead && (await step(parts));
    if (worked) parts.wake();
    return worked;
  }

  return [
    // Queueing reads tables that may have just grown from nothing, so the planner is told first.
    {
      name: 'queueing',
      title: 'Queueing notices',
      due: [VERSIONS_WITHOUT_NOTICE, ...NOTICES_DUE],
      run: () => analyzeGrownTables(db).then(() => run(queueNotices)),
    },
    {
      name: 'follow_up',
      title: 'Queueing reminders and thanks',
      due: followUpsDue(parts),
      run: () => run(followUp),
    },
  ];
}
