import { rowsPerPiece } from '../../db/pieces.ts';
import { readSetting, writeSetting } from '../../db/settings.ts';
import { ifRefused } from '../../matrix/error.ts';
import { findState, type RoomEvent } from '../../matrix/events.ts';
import { inParallel } from '../../runtime/parallel.ts';
import { isNoticeRoomOf, isUnused, othersIn, ownerOf } from './ownership.ts';
import type { RoomParts } from './parts.ts';
import { inviteBackQueue } from './queues.ts';
import { addSpare, adopt, retire, roomsById, SURVEYED } from './store.ts';
import { doubt } from './vetting.ts';

// Raise this when the rules in ownership.ts get stricter, and every recorded room is vetted again.
const RULES_VERSION = 2;
const BATCH = 200;
const LOG_EVERY = 5000;
const CONCURRENCY = 4;
const LONGEST_CREATION_MS = 600_000;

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

/** The survey at the first start. Rooms that are on record by then come from an earlier release or a backup. */
export async function surveyOnce(parts: RoomParts): Promise<void> {
  if ((await readSetting(parts.db, SURVEYED)) === RULES_VERSION) return;
  await surveyRooms(parts, emptySurvey(), { doubtKnown: true });
  await writeSetting(parts.db, SURVEYED, RULES_VERSION);
}

/**
 * Records every room that the notices user is in and Herald does not know: those that Synapse made, and
 * Herald's own where the reply to `createRoom`, which has no transaction id, was lost. Fills `survey` as it goes.
 * With `doubtKnown`, the rooms that Herald does know are vetted again before their next use.
 */
export async function surveyRooms(
  parts: RoomParts,
  survey: Survey = emptySurvey(),
  { doubtKnown = false } = {},
): Promise<void> {
  const { db, homeserver, clock, log } = parts;
  const joined = await homeserver.joinedRooms();
  survey.rooms = joined.length;
  while (survey.seen < joined.length) {
    const batch = joined.slice(survey.seen, survey.seen + BATCH);
    const known = await roomsById(db, batch);
    const doubts = [...known.keys()].map((room_id) => ({ room_id }));
    if (doubtKnown) await db.transaction((sql) => doubt(sql, doubts, clock()));
    const unknown = batch.filter((roomId) => !known.has(roomId));
    const states = await inParallel(unknown, CONCURRENCY, (roomId) => homeserver.state(roomId));
    // One at a time, since two of them may be the same user's.
    for (const [index, roomId] of unknown.entries())
      survey.counts[await record(parts, roomId, states[index] ?? [])]++;
    survey.counts.known += known.size;
    survey.seen += batch.length;
    if (unknown.length > 0 && (survey.seen % LOG_EVERY === 0 || survey.seen === joined.length))
      log.info(survey.counts, `Looked through ${survey.seen} of ${joined.length} rooms`);
  }
  await queueInvitesBack(parts);
}

/** Someone who left an adopted room is invited back only now, when no room that they are still in can turn up. */
async function queueInvitesBack({ db, clock }: RoomParts): Promise<void> {
  const size = rowsPerPiece(db, 5000);
  for (let more = true; more;) {
    more = await db.transaction(async (sql) => {
      const rooms = await sql.query<{ key: string; user_id: string }>(
        `UPDATE rooms SET awaits_survey = false
         WHERE room_id = ANY (ARRAY(SELECT room_id FROM rooms WHERE awaits_survey LIMIT ${size}))
         RETURNING room_id AS key, user_id`,
      );
      await inviteBackQueue.add(sql, rooms, clock());
      return rooms.length === size;
    });
  }
}

async function record(
  { db, homeserver, clock }: RoomParts,
  roomId: string,
  state: RoomEvent[],
): Promise<Finding> {
  const owner = ownerOf(state, homeserver.userId);
  if (owner) {
    const isFirst = await adopt(db, { ...owner, room_id: roomId }, clock(), { vetted: true });
    return isFirst ? 'adopted' : 'duplicate';
  }
  const creation = findState(state, 'm.room.create');
  if (creation?.sender === homeserver.userId && othersIn(state, homeserver.userId).length === 0) {
    // An empty room without the marker may be Synapse's, which is about to invite someone to it.
    const named = findState(state, 'm.room.name');
    if (named && isNoticeRoomOf(state, homeserver.userId, null)) {
      await addSpare(db, roomId);
      return 'spare';
    }
    if (clock().getTime() - creation.origin_server_ts < LONGEST_CREATION_MS) return 'unfinished';
    // The homeserver failed part-way through making it for Herald, which will never use it.
    if (!named && isUnused(state, homeserver.userId)) await homeserver.leave(roomId).catch(ifRefused());
  }
  await retire(db, roomId);
  return 'unusable';
}
