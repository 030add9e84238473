import { Queue, type Job, type QueueParts } from '../../jobs/queue.ts';
import { roomsById, type StoredRoom } from './store.ts';

// The key of each job in these queues is a room id.

/** `renew` asks for a pending invite to be made again. */
export const inviteBackQueue = new Queue<{ renew: boolean }>({
  name: 'invite_back',
  failure: 'Could not invite a user back',
  batch: 4,
  concurrency: 4,
  firstRetryMs: 10_000,
  longestRetryMs: 10_000,
});

export const restyleQueue = new Queue({
  name: 'restyle',
  failure: 'A notice room will be updated later',
  batch: 1,
  concurrency: 1,
  firstRetryMs: 60_000,
});

/** `since` is when the first notice that a block may have hidden was sent. */
export const blockCheckQueue = new Queue<{ since: string }>({
  name: 'block_check',
  failure: 'Could not check a notice room for a block',
  batch: 20,
  concurrency: 1,
  firstRetryMs: 30_000,
  longestRetryMs: 30_000,
  // A single notice need not wait for a broadcast's checks.
  newestFirst: true,
  keepsPayload: true,
});

/** The key is a room that Synapse made, and `first` is the room that its user already had. */
export const secondRoomQueue = new Queue<{ first: string }>({
  name: 'second_room',
  failure: 'Could not move to a room that Synapse made',
  batch: 4,
  concurrency: 1,
  firstRetryMs: 5000,
});

/** Runs one batch of jobs, each with its room as it is stored, and returns how many there were. */
export async function workOnRooms<Payload>(
  queue: Queue<Payload>,
  parts: QueueParts,
  handler: (room: StoredRoom, job: Job<Payload>) => Promise<Date | void>,
): Promise<number> {
  const jobs = await queue.claim(parts);
  if (jobs.length === 0) return 0;
  const rooms = await roomsById(
    parts.db,
    jobs.map(({ key }) => key),
  );
  await queue.run(parts, jobs, async (job) => {
    const room = rooms.get(job.key);
    return room && handler(room, job);
  });
  return jobs.length;
}
