import { accountImportWriter, bulkWriteTask, watchTask } from '../core/accounts/index.ts';
import {
  activityTask,
  askingTasks,
  emailTasks,
  isDormant,
  linkCheckTask,
  MAY_BE_ASKED,
  whoIsBehind,
} from '../core/consent/index.ts';
import { hasDeliverySince, release } from '../core/delivery/index.ts';
import { consentImportWriter } from '../core/ledger/index.ts';
import { namedNoticeWriter, RoomsWanted } from '../core/notices/index.ts';
import { publishDue, VERSIONS_DUE } from '../core/policies/index.ts';
import {
  blockCheckTask,
  inviteBackTask,
  restyleTask,
  SpareRoomsTask,
  tagAndJoinTask,
} from '../core/rooms/index.ts';
import { purgeTask, secondRoomTask } from '../core/rooms/index.ts';
import { boundEmails } from '../integrations/identity/associations.ts';
import { identityTask } from '../integrations/identity/upkeep.ts';
import { relayTask } from '../integrations/relay/relay.ts';
import { acceptedTermsTask } from '../integrations/terms/account-data.ts';
import type { Task } from '../jobs/task.ts';
import { Mailer } from '../mail/mailer.ts';
import { devicesTask } from '../web/signin/providers/password.ts';
import { pruningTask } from '../web/signin/prune.ts';
import type { Parts } from './parts.ts';

/** The background work, besides the dispatcher's. A feature that is off has no task. */
export function listTasks(parts: Parts): Task[] {
  const { config, db, connection, means } = parts;
  const { identity } = config;

  async function onListed(userIds: string[]): Promise<void> {
    if ((await release(db, userIds, 'unlisted')) > 0) parts.wake();
  }
  const writers = [consentImportWriter(parts), accountImportWriter(parts), namedNoticeWriter(parts)];

  const tasks: (Task | false | undefined)[] = [
    {
      name: 'homeserver',
      title: 'Connecting to the homeserver',
      everyReplica: true,
      longestRetryMs: 1000,
      run: () => connection.check(),
    },
    watchTask({ ...parts, onListed }),
    parts.source.activeSince && activityTask(parts),
    bulkWriteTask(parts, writers),
    {
      name: 'publishing',
      title: 'Publishing scheduled versions',
      due: [VERSIONS_DUE],
      run: () => publishDue(parts),
    },
    ...askingTasks(parts, parts.source.name),
    ...mailTasks(parts),
    ...roomTasks(parts),
    config.user_consent?.relay_to_synapse && relayTask(parts),
    means && acceptedTermsTask({ ...parts, means }),
    devicesTask(parts),
    pruningTask(parts),
    identity.enabled && identityTask(parts),
  ];
  return tasks.filter((task) => !!task);
}

function mailTasks(parts: Parts): Task[] {
  const { email, identity, accounts } = parts.config;
  if (!email) return [];
  const otherAddresses = identity.enabled ? boundEmails : undefined;
  return emailTasks(
    { ...parts, mailer: new Mailer(email), after: email.after, otherAddresses },
    accounts.poll_interval,
  );
}

function roomTasks({ db, rooms, mirror, connection, kinds, homeserver }: Parts): Task[] {
  const hasMoreToRead = async (userId: string, leftAt: Date): Promise<boolean> =>
    (await whoIsBehind(db, [userId])).has(userId) || hasDeliverySince(db, userId, leftAt);
  const demand = new RoomsWanted(db, { MAY_BE_ASKED, isDormant });
  const parts = { ...rooms.parts, rooms, mirror, hasMoreToRead, demand };
  const tasks = [
    inviteBackTask(parts),
    blockCheckTask(parts),
    restyleTask(parts),
    new SpareRoomsTask(parts),
    secondRoomTask(parts),
    linkCheckTask({ ...parts, kinds }),
    ...(homeserver.admin ? [purgeTask({ ...parts, synapse: homeserver.admin })] : []),
  ];
  if (parts.config.synapse_module) tasks.push(tagAndJoinTask(parts));
  return tasks.map((task) => Object.assign(task, { ready: () => connection.up }));
}
