import { ROOM_MARKER } from '../../src/core/rooms/ownership.ts';
import { NoticeRooms } from '../../src/core/rooms/notice-rooms.ts';
import {
  isSending,
  sendAgain,
  tryAgainAfterInvite,
  tryAgainNow,
  whenSent,
} from '../../src/core/delivery/index.ts';
import { silentLog } from '../harness/databases.ts';

export const NOTICES = '@notices:example.org';
export const USER = '@user:example.org';

export const member = (membership, origin_server_ts, room_id = '!one') => ({
  type: 'm.room.member',
  room_id,
  sender: membership === 'invite' ? NOTICES : USER,
  state_key: USER,
  origin_server_ts,
  content: { membership },
});

/** An empty room of Herald's, with its look as Synapse writes it: a null for the missing avatar, and no topic. */
export const SPARE_STATE = [
  { type: 'm.room.create', state_key: '', sender: NOTICES, content: { [ROOM_MARKER]: true } },
  { type: 'm.room.join_rules', state_key: '', content: { join_rule: 'invite' } },
  {
    type: 'm.room.member',
    state_key: NOTICES,
    content: { membership: 'join', displayname: 'Office', avatar_url: null },
  },
  { type: 'm.room.name', state_key: '', content: { name: 'Old' } },
];

/**
 * The parts that core/rooms works with, on an emptied database and with a clock that the test moves through `now`.
 * `homeserver` has the few calls that the test needs, so that it can make them fail.
 */
export async function roomsWorld(db, homeserver = {}) {
  await db.script('DELETE FROM rooms; DELETE FROM jobs; DELETE FROM deliveries; DELETE FROM settings');
  const world = {
    db,
    now: Date.now(),
    clock: () => new Date(world.now),
    log: silentLog,
    config: { server_name: 'example.org', server_notices: {}, delivery: { pace: 'gentle' } },
    homeserver: { userId: NOTICES, ...homeserver },
    deliveries: { isSending, sendAgain, whenSent, tryAgainNow, tryAgainAfterInvite },
    async checkLinks() {},
    wake() {},
    jobs: () => db.query('SELECT queue, key FROM jobs ORDER BY queue, key'),
    addDelivery: (state, more = {}) =>
      db.query(
        `INSERT INTO deliveries (notice_id, turn, user_id, state, priority, room_id, event_id, finished_at)
         SELECT count(*), count(*), $1, $2, 0, '!one', $3, $4 FROM deliveries`,
        [USER, state, more.event_id, more.finished_at],
      ),
  };
  world.rooms = new NoticeRooms(world);
  return world;
}
