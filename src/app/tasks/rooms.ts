import { isDormant, MAY_BE_ASKED, whoIsBehind } from '../../core/consent/index.ts';
import { hasDeliverySince, isSending, sendAgain, whenSent } from '../../core/delivery/index.ts';
import { RoomsWanted } from '../../core/notices/index.ts';
import {
  blockCheckTask,
  inviteBackTask,
  NoticeRooms,
  restyleTask,
  SpareRoomsTask,
  storeEvents,
  storeReceipts,
  type RoomParts,
} from '../../core/rooms/index.ts';
import { probeToken } from '../../http/tokens.ts';
import { letEventsGather, type Transaction } from '../../integrations/appservice/routes.ts';
import type { Task } from '../../jobs/task.ts';
import type { Parts } from '../parts.ts';

export function createNoticeRooms(parts: Omit<RoomParts, 'probeToken' | 'deliveries'>): NoticeRooms {
  const deliveries = { isSending, sendAgain, whenSent };
  return new NoticeRooms({ ...parts, probeToken: probeToken(parts.config), deliveries });
}

export async function handleTransaction(parts: Parts, { events, ephemeral }: Transaction): Promise<void> {
  const { rooms, tasks } = parts;
  if (await storeEvents(rooms.parts, events)) tasks.wake('invite_back');
  if (events.length > 0) tasks.wake();
  await storeReceipts(rooms.parts, ephemeral);
  parts.metrics.countTransaction();
  if (parts.dispatcher.busy) await letEventsGather(events);
}

export function roomTasks({ db, rooms, mirror, connection }: Parts): Task[] {
  const hasMoreToRead = async (userId: string, leftAt: Date): Promise<boolean> =>
    (await whoIsBehind(db, [userId])).has(userId) || hasDeliverySince(db, userId, leftAt);
  const demand = new RoomsWanted(db, { MAY_BE_ASKED, isDormant });
  const parts = { ...rooms.parts, rooms, mirror, hasMoreToRead, demand };
  const upkeep = [
    inviteBackTask(parts),
    blockCheckTask(parts),
    restyleTask(parts),
    new SpareRoomsTask(parts),
  ];
  return [
    {
      name: 'homeserver',
      title: 'Connecting to the homeserver',
      everyReplica: true,
      everyMs: 1000,
      longestRetryMs: 1000,
      run: () => connection.check(),
    },
    ...upkeep.map((task) => Object.assign(task, { ready: () => connection.up })),
  ];
}
