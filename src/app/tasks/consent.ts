import { accountImportWriter, readWatchState, resumeBulkWrites } from '../../core/accounts/index.ts';
import { emailThoseBehind, followUp, openConsentNotices } from '../../core/consent/index.ts';
import { consentImportWriter } from '../../core/ledger/index.ts';
import type { Database } from '../../db/database.ts';
import { analyzeGrownTables } from '../../db/statistics.ts';
import { boundEmails } from '../../integrations/identity/associations.ts';
import type { Task } from '../../jobs/task.ts';
import { Mailer } from '../../mail/mailer.ts';
import { advanceNotices, namedNoticeWriter, queueNextSlice } from '../../core/notices/index.ts';
import { publishDue } from '../../core/policies/index.ts';
import type { Parts } from '../parts.ts';

export function consentTasks(parts: Parts): Task[] {
  const { config, db, tasks, clock } = parts;
  // Outside transactions, queueing only asks whether anything is due, which costs more to plan than to run.
  const polled: Database = { ...db, query: (text, values) => db.query(text, values, { prepare: true }) };
  const writers = [consentImportWriter(parts), accountImportWriter(parts), namedNoticeWriter(parts)];
  let swept = false;

  async function queue(): Promise<boolean> {
    await analyzeGrownTables(db);
    await publishDue({ ...parts, db: polled });
    // Until every account is known, neither the audience nor its order is.
    swept ||= (await readWatchState(db, parts.source.name)).swept_at !== null;
    if (!swept) return resumeBulkWrites(polled, writers);
    await openConsentNotices(polled, clock());
    const advanced = await advanceNotices(polled, clock());
    const queued =
      (await queueNextSlice(polled, parts.kinds)) || (await followUp({ ...parts, db: polled })) > 0;
    const resumed = await resumeBulkWrites(polled, writers);
    if (advanced || queued || resumed) parts.wake();
    return advanced || queued || resumed;
  }

  const email = config.email && {
    mailer: new Mailer(config.email),
    after: config.email.after,
    ...(config.identity.enabled && { otherAddresses: (userIds: string[]) => boundEmails(db, userIds) }),
  };
  // The pause between rounds paces this work, so it asks for the short one and not for an early round.
  const onWork = (): void => tasks.wake();
  return [
    { name: 'queueing', title: 'Queueing notices', run: queue },
    {
      name: 'email',
      title: 'Sending consent email',
      run: async () => email && emailThoseBehind({ ...parts, ...email, onWork }),
    },
  ];
}
