import { recordRequests } from '../../src/core/consent/ask-for-consent.ts';
import { attempt } from '../../src/core/delivery/attempt.ts';
import { Claims } from '../../src/core/delivery/claims.ts';
import * as deliveries from '../../src/core/delivery/index.ts';
import { afterError } from '../../src/core/delivery/retry.ts';
import { createPlanner } from '../../src/core/notices/planner.ts';
import { NoticeRooms, roomsOf, storeEvents } from '../../src/core/rooms/index.ts';
import { addSpare } from '../../src/core/rooms/store.ts';
import { HomeserverError } from '../../src/matrix/error.ts';
import { silentLog as log } from '../harness/databases.ts';
import { consentWorld, id } from './consent-world.ts';
import { SPARE_STATE } from './rooms-world.ts';

const nameOf = (userId) => userId.slice(1, -12);

export const refusal = (errcode) =>
  new HomeserverError(`the homeserver answered 403 ${errcode}: no`, { status: 403, errcode });

/** The consent world with real attempts and retries, run step by step against a homeserver that fails on demand. */
export async function reachWorld(db) {
  const world = await consentWorld(db);
  const homeserver = {
    userId: id('notices'),
    /** What the next requests of each kind throw. */
    faults: {},
    invites: [],
    events: [],
    roomsMade: 0,
    state: async () => SPARE_STATE,
    async invite(_roomId, userId) {
      homeserver.invites.push(nameOf(userId));
      if (homeserver.faults.invite) throw homeserver.faults.invite;
    },
    async send(room_id, _type, _key, content) {
      const event_id = `$${homeserver.events.length}`;
      homeserver.events.push({ room_id, event_id, content, origin_server_ts: +world.now() });
      if (homeserver.faults.afterSend) throw homeserver.faults.afterSend;
      return event_id;
    },
    ownEvents: (roomId) => homeserver.events.filter(({ room_id }) => room_id === roomId),
  };
  const config = { server_name: 'example.org', server_notices: {} };
  const parts = {
    ...world.parts,
    config,
    log,
    homeserver,
    deliveries,
    ready: () => true,
    async checkLinks() {},
  };
  const rooms = Object.assign(new NoticeRooms(parts), {
    makeSpare: () => addSpare(db, `!${++homeserver.roomsMade}`),
  });
  const planner = createPlanner(parts);
  const claims = new Claims({ ...parts, whileRecording: recordRequests });
  const task = new deliveries.TryAgainTask(parts);

  /** Attempts all that is queued. */
  async function dispatch() {
    for (let batch; (batch = await claims.take(100)).length > 0; await claims.flush()) {
      const plans = await planner(batch);
      const known = await roomsOf(
        db,
        batch.map(({ user_id }) => user_id),
      );
      for (const [index, delivery] of batch.entries()) {
        const planned = {
          ...delivery,
          ...plans[index],
          room: known.get(delivery.user_id),
          stillOurs: () => true,
        };
        const failed = (error) => afterError(error, { ...planned, maxAttempts: 1, homeserverUp: true });
        claims.finish(delivery, await attempt({ ...parts, rooms }, planned).catch(failed));
      }
    }
  }

  return {
    ...world,
    parts,
    homeserver,
    task,
    dispatch,
    /** Lets time pass, and runs one round of retries. */
    async after(seconds) {
      world.passDays(seconds / 86_400);
      while ((await task.run()) === true);
      await dispatch();
    },
    async change(name, fields) {
      world.list(name, fields);
      await world.poll();
    },
    async pushMembership(name, membership) {
      const { room_id } = (await roomsOf(db, [id(name)])).get(id(name));
      const member = { type: 'm.room.member', room_id, sender: id('notices'), state_key: id(name) };
      await storeEvents(parts, [{ ...member, origin_server_ts: +world.now(), content: { membership } }]);
    },
    sent: () => homeserver.events.map(({ content }) => content.body),
    async unreachable() {
      const rows = await db.query('SELECT * FROM unreachable_accounts');
      return Object.fromEntries(rows.map(({ user_id, reason }) => [nameOf(user_id), reason]));
    },
    async states() {
      const rows = await db.query('SELECT * FROM deliveries ORDER BY user_id, turn');
      return rows.map(({ user_id, state, reason_code }) => `${nameOf(user_id)}: ${reason_code ?? state}`);
    },
  };
}
