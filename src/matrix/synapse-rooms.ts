import { SynapseRoomProperty } from 'matrix-bot-sdk';
import type { Config } from '../config/load.ts';
import { clientFor, path, required, type Client } from './client.ts';
import { ifHidden, isBadToken, isHidden } from './error.ts';
import { ROOM_REQUEST } from './events.ts';
import type { SynapseUser } from './synapse-admin.ts';

const SEND = '/_synapse/admin/v1/send_server_notice';

/** Has Synapse make notice rooms, which it exempts from forced encryption. */
export class SynapseRooms {
  private constructor(
    private readonly admin: Client,
    private readonly probe: Client,
  ) {}

  /** `heraldToken` is one that only Herald knows. */
  static from({ homeserver }: Config, heraldToken: string): SynapseRooms | undefined {
    const token = homeserver.admin_token;
    if (!token) return undefined;
    return new SynapseRooms(clientFor(homeserver, token), clientFor(homeserver, heraldToken));
  }

  /**
   * False if a reverse proxy hides the route, or leads it back to Herald, where the request would queue behind
   * the delivery that waits for it. Herald replies as Synapse does, except that it knows its own tokens.
   */
  async reachesSynapse(): Promise<boolean> {
    try {
      await this.probe.request('POST', SEND, {});
      return false;
    } catch (error) {
      if (isBadToken(error)) return true;
      if (isHidden(error)) return false;
      throw error;
    }
  }

  /**
   * Has the user invited to their room, and returns its id, unless this Synapse is too old to say. It is safe to
   * repeat: Synapse uses the room that the user has, and drops a state event that changes nothing.
   * It takes any room that the user shares with the notices user for that room, so look for such a room first.
   */
  async request(userId: string): Promise<string | undefined> {
    const body = { user_id: userId, type: ROOM_REQUEST, state_key: '', content: {} };
    const sent = await this.admin.request<{ event_id?: string }>('POST', SEND, body);
    const route = path`/_synapse/admin/v1/fetch_event/${required(sent.event_id, 'event_id')}`;
    const found = await this.admin.request<{ event?: { room_id?: string } }>('GET', route).catch(ifHidden);
    return found?.event?.room_id;
  }

  /** Every room that the user is invited to, is in or has left. Undefined before Synapse 1.145. */
  async everyRoomOf(userId: string): Promise<string[] | undefined> {
    const route = path`/_synapse/admin/v1/users/${userId}/memberships`;
    const reply = await this.admin.request<{ memberships: object }>('GET', route).catch(ifHidden);
    return reply && Object.keys(reply.memberships);
  }

  async joinedRoomsOf(userId: string): Promise<string[]> {
    const route = path`/_synapse/admin/v1/users/${userId}/joined_rooms`;
    return (await this.admin.request<{ joined_rooms: string[] }>('GET', route)).joined_rooms;
  }

  async creationOf(userId: string): Promise<Date> {
    const user = (await this.admin.adminApis.synapse.getUser(userId)) as SynapseUser;
    return new Date((user.creation_ts ?? 0) * 1000);
  }

  /** The rooms with the most local members. */
  async largestRooms(limit: number): Promise<string[]> {
    const order = SynapseRoomProperty.JoinedLocalMembers;
    const { rooms } = await this.admin.adminApis.synapse.listRooms(undefined, undefined, limit, order);
    return rooms.map(({ room_id }) => room_id);
  }
}
