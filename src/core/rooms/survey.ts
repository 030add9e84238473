import { ifRefused } from '../../matrix/error.ts';
import type { RoomEvent } from '../../matrix/homeserver.ts';
import { inParallel } from '../../runtime/parallel.ts';
import { isNoticeRoomOf, isUnused, othersIn, ownerOf } from './ownership.ts';
import { addSpare, adopt, checkAdopted, doubt, retire, unknownRooms } from './store.ts';
import type { VettingParts } from './vetting.ts';

const BATCH = 200;
const LOG_EVERY = 5000;
const CONCURRENCY = 4;
const LONGEST_CREATION_MS = 600_000;

export type SurveyParts = VettingParts;

type Finding = 'adopted' | 'duplicate' | 'spare' | 'unusable' | 'unfinished';

export interface Survey {
  rooms: number;
  /** How many of them have been looked at. */
  seen: number;
  counts: Record<Finding | 'known', number>;
}

export function emptySurvey(): Survey {
  const counts = { known: 0, adopted: 0, duplicate: 0, spare: 0, unusable: 0, unfinished: 0 };
  return { rooms: 0, seen: 0, counts };
}

/**
 * Records every room that the notices user is in and Herald does not know: those that Synapse made, and
 * Herald's own where the reply to `createRoom`, which has no transaction id, was lost. Fills `survey` as it goes.
 * With `doubtKnown`, the rooms that Herald does know are vetted again before their next use.
 */
export async function surveyRooms(
  parts: SurveyParts,
  survey: Survey = emptySurvey(),
  { doubtKnown = false } = {},
): Promise<void> {
  const { db, homeserver, clock, log } = parts;
  const joined = await homeserver.joinedRooms();
  survey.rooms = joined.length;
  while (survey.seen < joined.length) {
    const batch = joined.slice(survey.seen, survey.seen + BATCH);
    if (doubtKnown)
      await doubt(
        db,
        batch.map((room_id) => ({ room_id })),
        clock(),
      );
    const unknown = await unknownRooms(db, batch);
    const states = await inParallel(unknown, CONCURRENCY, (roomId) => homeserver.state(roomId));
    // One at a time, since two of them may be the same user's.
    for (const [index, roomId] of unknown.entries())
      survey.counts[await record(parts, roomId, states[index] ?? [])]++;
    survey.counts.known += batch.length - unknown.length;
    survey.seen += batch.length;
    if (unknown.length > 0 && (survey.seen % LOG_EVERY === 0 || survey.seen === joined.length))
      log.info(survey.counts, `Looked through ${survey.seen} of ${joined.length} rooms`);
  }
  await checkAdopted(db, clock());
}

async function record(
  { db, homeserver, clock }: SurveyParts,
  roomId: string,
  state: RoomEvent[],
): Promise<Finding> {
  const owner = ownerOf(state, homeserver.userId);
  if (owner) {
    const isFirst = await adopt(db, { ...owner, room_id: roomId }, clock(), { vetted: true });
    return isFirst ? 'adopted' : 'duplicate';
  }
  const creation = state.find(({ type }) => type === 'm.room.create');
  if (creation?.sender === homeserver.userId && othersIn(state, homeserver.userId).length === 0) {
    // An empty room without the marker may be Synapse's, which is about to invite someone to it.
    const named = state.some(({ type }) => type === 'm.room.name');
    if (named && isNoticeRoomOf(state, homeserver.userId, null)) {
      await addSpare(db, roomId);
      return 'spare';
    }
    if (clock().getTime() - creation.origin_server_ts < LONGEST_CREATION_MS) return 'unfinished';
    // The homeserver failed part-way through making it for Herald.
    if (!named && isUnused(state, homeserver.userId)) await homeserver.leave(roomId).catch(ifRefused());
  }
  await retire(db, roomId);
  return 'unusable';
}
