import { isDeepStrictEqual } from 'node:util';
import { successOf, type MatrixEvent } from '../harness/index.ts';
import type { Deployment } from './deployment.ts';
import { NEW_USERS, statusOf, type World } from './workload.ts';

/** Every event, oldest first, of every room, as the homeserver's admin API has them. */
export async function readRooms({ synapse, noticesUserId }: Deployment): Promise<Map<string, MatrixEvent[]>> {
  const get = <Body>(path: string): Promise<Body> =>
    successOf(synapse.admin.request<Body>('GET', `/_synapse/admin/v1${path}`));
  // The list of all rooms lags behind, and the other lacks rooms that the notices user has left.
  const { rooms } = await get<{ rooms: { room_id: string }[] }>('/rooms?limit=100000');
  const { joined_rooms } = await get<{ joined_rooms: string[] }>(`/users/${noticesUserId}/joined_rooms`);
  const found = new Map<string, MatrixEvent[]>();
  for (const roomId of new Set([...rooms.map(({ room_id }) => room_id), ...joined_rooms])) {
    const path = `/rooms/${encodeURIComponent(roomId)}/messages?dir=b&limit=1000`;
    let page = await get<{ chunk: MatrixEvent[]; end?: string }>(path);
    const events = page.chunk;
    while (page.end && events.at(-1)?.type !== 'm.room.create') {
      page = await get(`${path}&from=${page.end}`);
      events.push(...page.chunk);
    }
    found.set(roomId, events.reverse());
  }
  return found;
}

/** Every way in which the homeserver's rooms or the ledger differ from what was promised. */
export async function violations(world: World): Promise<string[]> {
  const { work, herald } = world;
  const found: string[] = [];
  const rooms = [...(await readRooms(world)).values()];
  const invitesIn = (events: MatrixEvent[]): MatrixEvent[] =>
    events.filter(({ type, content }) => type === 'm.room.member' && content.membership === 'invite');

  for (const [userId, promised] of work.promised) {
    const own = rooms.filter((events) => invitesIn(events).some(({ state_key }) => state_key === userId));
    if (own.length !== 1) found.push(`${userId} has ${own.length} rooms`);
    for (const events of own) {
      const invites = invitesIn(events).length;
      if (invites > 1) found.push(`the room of ${userId} holds ${invites} invites`);
      const bodies = events
        .filter(({ type }) => type === 'm.room.message')
        .map(({ content }) => content.body);
      if (!isDeepStrictEqual(bodies, promised))
        found.push(`${userId} got [${bodies.join(', ')}] instead of [${promised.join(', ')}]`);
    }
  }

  const empty = rooms.filter((events) => invitesIn(events).length === 0).length;
  const allowed = NEW_USERS * (1 + world.homeserverCrashes);
  if (empty > allowed) found.push(`${empty} rooms are empty, and the faults excuse ${allowed}`);

  for (const userId of work.agreed) {
    const { entries } = await successOf(
      herald.api<{ entries: { action: string }[] }>('GET', `/accounts/${userId}/consent`),
    );
    const count = entries.filter(({ action }) => action === 'accept').length;
    if (count === 0) found.push(`the agreement of ${userId} is not in the ledger`);
  }

  const { accounts, deliveries, setbacks } = await statusOf(herald);
  if (accounts.deactivated > 0) found.push(`${accounts.deactivated} accounts are marked as deactivated`);
  if (deliveries.failed !== work.doomed)
    found.push(`${deliveries.failed} deliveries failed, not ${work.doomed}: ${JSON.stringify(setbacks)}`);
  return found;
}
