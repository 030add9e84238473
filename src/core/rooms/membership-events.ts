import { z } from 'zod';
import type { Sql } from '../../db/database.ts';
import { asLocalUserId } from '../../matrix/user-id.ts';
import { matrixId } from './matrix-id.ts';
import { adopt, asMembership, recordMemberships, unknownRooms, type MembershipChange } from './store.ts';
import { storeStyleEvents } from './style-events.ts';
import { storeDoubts } from './vetting.ts';

const memberEvent = z.object({
  type: z.literal('m.room.member'),
  room_id: matrixId,
  sender: matrixId,
  state_key: matrixId,
  origin_server_ts: z.int().nonnegative(),
  content: z.object({ membership: z.string() }),
});

export interface Names {
  noticesUserId: string;
  serverName: string;
}

/** Stores what a transaction says about notice rooms. Answers whether a room is now due a check. */
export async function storeMembershipEvents(
  sql: Sql,
  events: unknown[],
  names: Names,
  now: Date,
): Promise<boolean> {
  await storeDoubts(sql, events, names.noticesUserId, now);
  await storeStyleEvents(sql, events, names.noticesUserId, now);
  const changes: MembershipChange[] = [];
  const invites: MembershipChange[] = [];
  for (const candidate of events) {
    if ((candidate as { type?: unknown } | null)?.type !== 'm.room.member') continue;
    const { data: event } = memberEvent.safeParse(candidate);
    if (!event || event.state_key === names.noticesUserId) continue;
    if (asLocalUserId(event.state_key, names.serverName) !== event.state_key) continue;
    const membership = asMembership(event.content.membership);
    const change = {
      room_id: event.room_id,
      user_id: event.state_key,
      membership,
      ts: event.origin_server_ts,
    };
    changes.push(change);
    if (membership === 'invite' && event.sender === names.noticesUserId) invites.push(change);
  }
  if (changes.length === 0) return false;

  // Herald records a room before inviting to it, so an invite to an unknown one is Synapse's or an admin's.
  // The room may be a lobby, which vetting will show.
  if (invites.length > 0) {
    const unknown = await unknownRooms(
      sql,
      invites.map(({ room_id }) => room_id),
    );
    for (const invite of invites)
      if (unknown.includes(invite.room_id)) await adopt(sql, invite, now, { vetted: false });
  }
  return recordMemberships(sql, changes, now);
}
