import type { Clock } from '../clock.ts';
import type { Sql } from '../db/database.ts';
import type { Log } from '../log.ts';
import { ifRefused } from '../matrix/error.ts';
import type { Homeserver, RoomEvent } from '../matrix/homeserver.ts';
import { inParallel } from '../parallel.ts';
import { ROOM_MARKER } from './blueprint.ts';
import { addSpare, adopt, asMembership, retire, unknownRooms } from './store.ts';

const BATCH = 1000;
const CONCURRENCY = 4;
const LONGEST_CREATION_MS = 600_000;

export interface SurveyParts {
  db: Sql;
  homeserver: Homeserver;
  clock: Clock;
  log: Log;
}

export type Finding = 'adopted' | 'spare' | 'unusable' | 'unfinished';

/**
 * Records every room that the notices user is in and Herald does not know: those that Synapse made, and
 * Herald's own where the reply to `createRoom`, which has no transaction id, was lost.
 */
export async function surveyRooms(parts: SurveyParts): Promise<Record<Finding, number>> {
  const counts = { adopted: 0, spare: 0, unusable: 0, unfinished: 0 };
  const joined = await parts.homeserver.joinedRooms();
  for (let start = 0; start < joined.length; start += BATCH) {
    const unknown = await unknownRooms(parts.db, joined.slice(start, start + BATCH));
    if (unknown.length === 0) continue;
    await inParallel(unknown, CONCURRENCY, async (roomId) => void counts[await inspect(parts, roomId)]++);
    parts.log.info(
      counts,
      `Looked through ${Math.min(start + BATCH, joined.length)} of ${joined.length} rooms`,
    );
  }
  return counts;
}

async function inspect({ db, homeserver, clock }: SurveyParts, roomId: string): Promise<Finding> {
  const state = (await homeserver.state(roomId)) ?? [];
  const creation = state.find(({ type }) => type === 'm.room.create');
  const others = state.filter(
    ({ type, state_key }) => type === 'm.room.member' && state_key !== homeserver.userId,
  );
  const [member] = others;
  const ours = creation?.sender === homeserver.userId;

  // A personal link must never be sent where a second person could read it.
  if (ours && member?.state_key && others.length === 1 && isClosed(state)) {
    const membership = asMembership(member.content.membership);
    await adopt(
      db,
      { room_id: roomId, user_id: member.state_key, membership, ts: member.origin_server_ts },
      clock(),
    );
    return 'adopted';
  }
  if (ours && !member) {
    // An empty room without the marker is Synapse's, which is about to invite someone to it.
    const marked = creation.content[ROOM_MARKER] === true;
    if (marked && isClosed(state) && state.some(({ type }) => type === 'm.room.name')) {
      await addSpare(db, roomId);
      return 'spare';
    }
    if (clock().getTime() - creation.origin_server_ts < LONGEST_CREATION_MS) return 'unfinished';
    if (marked) await homeserver.leave(roomId).catch(ifRefused());
  }
  await retire(db, roomId);
  return 'unusable';
}

function isClosed(state: RoomEvent[]): boolean {
  const content = (type: string): RoomEvent['content'] | undefined =>
    state.find((event) => event.type === type)?.content;
  return (
    content('m.room.join_rules')?.join_rule === 'invite' &&
    content('m.room.history_visibility')?.history_visibility !== 'world_readable'
  );
}
