import { later } from '../../runtime/clock.ts';
import { readSetting, writeSetting } from '../../db/settings.ts';
import { rateLimitWait } from '../../matrix/error.ts';
import { messageOf } from '../../runtime/errors.ts';
import { applyStyle } from './apply-style.ts';
import { replaceBlockedRooms, type BlockedParts } from './blocked.ts';
import { isMadeForNotices, isNoticeRoomOf } from './ownership.ts';
import { doubt, type RoomToVet } from './store.ts';
import { askForRestyle, claimRestyle, finishRestyle } from './style-store.ts';
import { readStyle, type Style } from './style.ts';
import { vetState, type VettingParts } from './vetting.ts';

const READ_PER_ROUND = 20;
const CHANGED_PER_ROUND = 2;
const RETRY_MS = 60_000;
const RESUME_AT = 'rooms.upkeep_resumes_at';

interface Eager {
  onWork?: () => void;
}

/**
 * One round of keeping rooms in order: replaces blocked ones, and gives a few the current style. It never asks
 * for the next round early, since the pause between rounds is what paces it.
 */
export async function restyleRooms(parts: BlockedParts & Eager): Promise<boolean> {
  const { db, clock } = parts;
  if ((await db.query(`SELECT FROM deliveries WHERE state = 'sending' LIMIT 1`)).length > 0) return false;
  if (clock().getTime() < ((await readSetting<number>(db, RESUME_AT)) ?? 0)) return false;
  try {
    await replaceBlockedRooms(parts);
    await restyleSome(parts);
  } catch (error) {
    const wait = rateLimitWait(error);
    if (wait === undefined) throw error;
    await writeSetting(db, RESUME_AT, clock().getTime() + wait);
  }
  return false;
}

async function restyleSome(parts: VettingParts & Eager): Promise<void> {
  const { db, clock, log } = parts;
  const style = await readStyle(db);
  if (!style) return;
  for (let read = 0, changed = 0; read < READ_PER_ROUND && changed < CHANGED_PER_ROUND; read++) {
    const retryAt = later(clock(), RETRY_MS);
    const room = await claimRestyle(db, style.fingerprint, clock(), retryAt);
    if (!room) return;
    parts.onWork?.();
    try {
      if ((await restyle(parts, room, style)) > 0) changed++;
      await finishRestyle(db, room.room_id, style.fingerprint, retryAt);
    } catch (error) {
      if (rateLimitWait(error) !== undefined) {
        await askForRestyle(db, [room.room_id], clock());
        throw error;
      }
      changed++;
      log.warn({ room: room.room_id }, `A notice room will be updated later: ${messageOf(error)}`);
    }
  }
}

/** Returns how many events were sent. */
async function restyle(parts: VettingParts, room: RoomToVet, style: Style): Promise<number> {
  const { db, homeserver, clock } = parts;
  const state = await homeserver.state(room.room_id);
  // A room that is gone is dealt with when a notice is next sent.
  if (!state) return 0;
  // So is one with a visitor. If they have left by then, the user keeps the room.
  if (
    room.user_id &&
    isMadeForNotices(state, homeserver.userId) &&
    !isNoticeRoomOf(state, homeserver.userId, room.user_id)
  ) {
    if (room.vetted) await doubt(db, [room], clock());
    return 0;
  }
  return (await vetState(parts, room, state)) ? applyStyle(parts, room, state, style) : 0;
}
