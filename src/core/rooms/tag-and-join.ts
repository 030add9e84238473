// Tags a notice room, and accepts its invite where `auto_join` is set. Both are done in the user's name.
import type { Sql } from '../../db/database.ts';
import { Queue, type Job } from '../../jobs/queue.ts';
import type { Task } from '../../jobs/task.ts';
import type { OnBehalf, RoomSteps, StepsDone } from '../../matrix/on-behalf.ts';
import { later } from '../../runtime/clock.ts';
import { messageOf } from '../../runtime/errors.ts';
import type { RoomParts } from './parts.ts';
import { roomsById, isInUse, recordTag, type Room } from './store.ts';

const NOTHING_DONE: StepsDone = { tagged: false, joined: false };
const REST_MS = 1000;
/** While there are no means, or notices are going out. */
const WAIT_MS = 10_000;

/** Rooms that could not be tagged or joined at the time. The key of each job is a room id. */
const leftOver = new Queue<{ join: boolean }>({
  name: 'tag_and_join',
  failure: 'A notice room will be tagged or joined later',
  batch: 20,
  concurrency: 1,
  firstRetryMs: 5000,
  newestFirst: true,
});

/**
 * Tags the room if it is not tagged, and joins it if `mayJoin` and `auto_join` are set. The caller records the tag.
 * A notice matters more than either, so a refusal is only logged. With the module, what fails is done later.
 * `isActive` says that the user is active anyway, so that a request in their name can do no harm.
 */
export async function tagAndJoin(
  parts: RoomParts,
  room: Room,
  { mayJoin = false, isActive = false } = {},
): Promise<StepsDone> {
  const { config, db, clock, log } = parts;
  const steps = stepsFor(parts, room, mayJoin);
  if (!steps.tag && !steps.join) return NOTHING_DONE;
  let done = NOTHING_DONE;
  try {
    const onBehalf = await meansFor(parts, steps, isActive);
    if (onBehalf) done = await act(parts, onBehalf, room, steps);
  } catch (error) {
    if (!config.synapse_module) throw error;
    log.warn({ user: room.user_id }, `${leftOver.settings.failure}: ${messageOf(error)}`);
  }
  // Even after a refusal, which may come from a worker that had not yet heard of the invite.
  // A missing tag is queued at the first invite only, so that later notices cost nothing more.
  const isLeftOver = (steps.join && !done.joined) || (steps.tag && !done.tagged && !room.invited_at);
  if (config.synapse_module && isLeftOver) {
    const job = { key: room.room_id, user_id: room.user_id, payload: { join: steps.join } };
    await leftOver.add(db, [job], later(clock(), leftOver.settings.firstRetryMs));
  }
  return done;
}

/** Does what `tagAndJoin` left over. After each start it also tags the rooms from before Herald had the means. */
export function tagAndJoinTask(parts: RoomParts): Task {
  const { db, deliveries, clock } = parts;
  let scan: { after: string } | 'finished' = { after: '' };
  const mayTag = async (): Promise<boolean> =>
    (await meansFor(parts, { tag: true, join: false })) !== undefined;

  async function queueUntagged(): Promise<boolean | number> {
    if (scan === 'finished') return false;
    if (await deliveries.isSending(db)) return WAIT_MS;
    const rooms = await untaggedAfter(db, scan.after);
    const last = rooms.at(-1);
    if (last && !(await mayTag())) return WAIT_MS;
    await leftOver.add(
      db,
      rooms.map((room) => ({ ...room, payload: { join: false } })),
      clock(),
    );
    scan = last ? { after: last.key } : 'finished';
    return last !== undefined;
  }

  async function run(): Promise<boolean | number> {
    const jobs = await leftOver.claim(parts);
    if (jobs.length === 0) return queueUntagged();
    // A module that can join but not tag finishes these jobs, and leaves their rooms to be found again.
    if (!(await mayTag())) scan = { after: '' };
    const onBehalf = await meansFor(parts, { tag: true, join: jobs.some(({ payload }) => payload?.join) });
    if (!onBehalf) return WAIT_MS;
    await finish(parts, onBehalf, jobs);
    return REST_MS;
  }

  return { name: leftOver.settings.name, title: 'Tagging and joining rooms', due: [leftOver.due], run };
}

async function finish(parts: RoomParts, onBehalf: OnBehalf, jobs: Job<{ join: boolean }>[]): Promise<void> {
  const rooms = await roomsById(
    parts.db,
    jobs.map(({ key }) => key),
  );
  await leftOver.run(parts, jobs, async ({ key, payload }) => {
    const room = rooms.get(key);
    if (!room || !isInUse(room)) return;
    const steps = stepsFor(parts, room, payload?.join ?? false);
    if (!steps.tag && !steps.join) return;
    if ((await act(parts, onBehalf, room, steps)).tagged) await recordTag(parts.db, key);
  });
}

function stepsFor({ config }: RoomParts, room: Room, mayJoin: boolean): RoomSteps {
  return {
    tag: !room.tagged,
    join: mayJoin && config.server_notices.auto_join && room.membership !== 'join',
  };
}

/** Undefined also while a request in a dormant user's name would make them look active. */
async function meansFor(
  { means }: RoomParts,
  steps: RoomSteps,
  isActive = false,
): Promise<OnBehalf | undefined> {
  const onBehalf = await means?.ableTo(...(['tag', 'join'] as const).filter((step) => steps[step]));
  return isActive || !(await onBehalf?.countsAsActivity()) ? onBehalf : undefined;
}

async function act({ log }: RoomParts, onBehalf: OnBehalf, room: Room, steps: RoomSteps): Promise<StepsDone> {
  const done = await onBehalf.tagAndJoin(room.user_id, room.room_id, steps);
  const missed = steps.tag && !done.tagged ? 'tagged' : 'joined for the user';
  if (done.refusal) log.warn({ user: room.user_id }, `A notice room was not ${missed}: ${done.refusal}`);
  return done;
}

function untaggedAfter(sql: Sql, roomId: string): Promise<{ key: string; user_id: string }[]> {
  return sql.query(
    `SELECT room_id AS key, user_id FROM rooms
     WHERE NOT tagged AND NOT retired AND membership IN ('invite', 'join') AND room_id > $1
       AND NOT EXISTS (SELECT FROM accounts a WHERE a.user_id = rooms.user_id AND a.deactivated OFFSET 0)
       AND NOT EXISTS (SELECT FROM jobs WHERE queue = $2 AND key = room_id OFFSET 0)
     ORDER BY room_id LIMIT ${leftOver.settings.batch}`,
    [roomId, leftOver.settings.name],
  );
}
