import { whoIsBehind } from '../../core/consent/index.ts';
import { hasDeliverySince } from '../../core/delivery/index.ts';
import type { Task } from '../../jobs/task.ts';
import {
  inviteBack,
  NoticeRooms,
  restyleRooms,
  storeMembershipEvents,
  storeReceipts,
} from '../../core/rooms/index.ts';
import { RoomPreparer } from '../../core/notices/index.ts';
import { letEventsGather } from '../../integrations/appservice/gathering.ts';
import type { Transaction } from '../../integrations/appservice/routes.ts';
import type { Parts } from '../parts.ts';

export function createNoticeRooms(
  parts: Pick<Parts, 'config' | 'db' | 'clock' | 'log' | 'homeserver' | 'onBehalf'>,
): NoticeRooms {
  return new NoticeRooms({ ...parts, settings: parts.config.server_notices });
}

export async function handleTransaction(parts: Parts, { events, ephemeral }: Transaction): Promise<void> {
  const { db, clock, tasks } = parts;
  if (await storeMembershipEvents(db, events, parts, clock())) tasks.wake('invite_back');
  if (events.length > 0) tasks.wake();
  await storeReceipts(db, ephemeral);
  parts.metrics.countTransaction();
  if (parts.dispatcher.busy) await letEventsGather(events);
}

export function roomTasks(parts: Parts): Task[] {
  const { config, db, connection, tasks } = parts;
  const isNeeded = async (userId: string, leftAt: Date): Promise<boolean> =>
    (await whoIsBehind(db, [userId])).has(userId) || hasDeliverySince(db, userId, leftAt);
  // The pause between rounds paces this work, so it asks for the short one and not for an early round.
  const onWork = (): void => tasks.wake();
  const ready = (): boolean => connection.up;
  const preparer = new RoomPreparer(parts);
  const always = config.server_notices.invite_back === 'always';
  return [
    {
      name: 'homeserver',
      title: 'Connecting to the homeserver',
      everyReplica: true,
      everyMs: 1000,
      longestRetryMs: 1000,
      run: () => connection.check(),
    },
    { name: 'restyle', title: 'Updating rooms', ready, run: () => restyleRooms({ ...parts, onWork }) },
    { name: 'spare_rooms', title: 'Preparing rooms', ready, run: () => preparer.step() },
    {
      name: 'invite_back',
      title: 'Inviting users back',
      everyReplica: true,
      ready,
      run: () => inviteBack({ ...parts, always, isNeeded }),
    },
  ];
}
