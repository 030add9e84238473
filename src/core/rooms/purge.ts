// Purges dead rooms from Synapse, one at a time. Deliveries and the ledger are not touched.
import { z } from 'zod';
import { queryOne, type Sql } from '../../db/database.ts';
import { AT_THE_FRONT, Queue } from '../../jobs/queue.ts';
import type { Task } from '../../jobs/task.ts';
import type { SynapseAdmin } from '../../matrix/synapse-admin.ts';
import { later } from '../../runtime/clock.ts';
import { MAY_BE_DEAD, readState, whyDead, type DeadRoomParts } from './dead.ts';
import type { RoomParts } from './parts.ts';
import { workOnRooms } from './queues.ts';
import type { StoredRoom } from './store.ts';

const REST_MS = 500;
const GIVE_WAY_MS = 5000;

const purgeQueue = new Queue({
  name: 'purge',
  failure: 'A dead room was not purged',
  batch: 1,
  concurrency: 1,
  firstRetryMs: 5000,
});

type PurgeParts = RoomParts & DeadRoomParts & { synapse: SynapseAdmin };

export const purgeProgress = z.object({
  waiting: z.int().describe('Rooms that are still to be checked and purged'),
  failing: z.int().describe('Those of them whose last try failed'),
  error: z.string().nullable().describe('The commonest error among those'),
  purged: z.int().describe('All the rooms that Herald has purged so far'),
});
export type PurgeProgress = z.output<typeof purgeProgress>;

/** Queues those of these rooms that may be dead, and returns how many that is. */
export async function queuePurges(sql: Sql, roomIds: string[], now: Date): Promise<number> {
  const query = `SELECT room_id AS key FROM rooms r WHERE room_id = ANY ($1) AND ${MAY_BE_DEAD}`;
  const rooms = await sql.query<{ key: string }>(query, [roomIds]);
  await purgeQueue.add(sql, rooms, now);
  return rooms.length;
}

/** A purge that Synapse has begun cannot be stopped, and is still followed to its end. */
export async function stopPurging(sql: Sql): Promise<void> {
  await sql.query(
    `DELETE FROM jobs WHERE queue = $1
       AND NOT EXISTS (SELECT FROM rooms WHERE room_id = key AND purge_id IS NOT NULL)`,
    [purgeQueue.settings.name],
  );
}

export function readPurgeProgress(sql: Sql): Promise<PurgeProgress> {
  return queryOne(
    sql,
    `SELECT count(*) AS waiting, count(last_error) AS failing, mode() WITHIN GROUP (ORDER BY last_error) AS error,
       (SELECT count(*) FROM rooms WHERE retired AND purged) AS purged
     FROM jobs WHERE queue = $1`,
    [purgeQueue.settings.name],
  );
}

export function purgeTask(parts: PurgeParts): Task {
  const step = (room: StoredRoom): Promise<Date | void> =>
    room.purge_id ? follow(parts, room, room.purge_id) : start(parts, room);
  return {
    name: purgeQueue.settings.name,
    title: 'Purging dead rooms',
    due: [purgeQueue.due],
    run: async () => (await workOnRooms(purgeQueue, parts, step)) > 0 && REST_MS,
  };
}

async function start(parts: PurgeParts, room: StoredRoom): Promise<Date | void> {
  const { db, synapse, deliveries, clock, log } = parts;
  const { room_id } = room;
  if (await deliveries.isSending(db)) return later(clock(), GIVE_WAY_MS);
  const state = await readState(parts, room_id);
  if (!state) return notePurged(db, room_id);
  if (!(await whyDead(parts, room, state)) || !(await retireUnlessReactivated(db, room_id)))
    return log.info({ room: room_id }, 'A room is not dead after all, and is kept');
  await notePurgeId(db, room_id, await synapse.startPurge(room_id));
  // So that no other purge starts while this one is under way.
  return AT_THE_FRONT;
}

async function follow(parts: PurgeParts, { room_id }: StoredRoom, purgeId: string): Promise<Date | void> {
  const { db, synapse, log } = parts;
  if (await synapse.isPurging(purgeId)) return AT_THE_FRONT;
  // The room itself shows how it ended, even if Synapse has since forgotten the purge.
  if (await readState(parts, room_id)) {
    await notePurgeId(db, room_id, null);
    throw new Error("Synapse's purge ended, but the room is still there. Synapse's log says why");
  }
  await notePurged(db, room_id);
  log.info({ room: room_id }, 'A dead room was purged');
}

/** From here on, a user who is reactivated gets a new room. */
async function retireUnlessReactivated(sql: Sql, roomId: string): Promise<boolean> {
  const query = `UPDATE rooms r SET retired = true WHERE room_id = $1 AND ${MAY_BE_DEAD} RETURNING 1`;
  return (await sql.query(query, [roomId])).length > 0;
}

async function notePurgeId(sql: Sql, roomId: string, purgeId: string | null): Promise<void> {
  await sql.query('UPDATE rooms SET purge_id = $2 WHERE room_id = $1', [roomId, purgeId]);
}

async function notePurged(sql: Sql, roomId: string): Promise<void> {
  const query = 'UPDATE rooms SET retired = true, purged = true, purge_id = NULL WHERE room_id = $1';
  await sql.query(query, [roomId]);
}
