import type { Config } from '../config/load.ts';
import { Client, path } from './client.ts';
import { ifHidden, isBadToken, isHidden } from './error.ts';
import { field } from './homeserver.ts';
import type { SynapseUser } from './synapse-admin.ts';

/** The state event with which Synapse is asked for a room. Clients do not show types that they do not know. */
export const ROOM_REQUEST = 'matrix_herald.room_request';

const SEND = '/_synapse/admin/v1/send_server_notice';

/** Has Synapse make notice rooms, which it exempts from forced encryption. */
export class SynapseRooms {
  private constructor(
    private readonly admin: Client,
    private readonly stranger: Client,
  ) {}

  /** `heraldToken` is one that only Herald knows. */
  static from({ homeserver }: Config, heraldToken: string): SynapseRooms | undefined {
    const client = (token: string): Client => new Client(homeserver.url, token, homeserver.request_timeout);
    const token = homeserver.admin_token;
    return token ? new SynapseRooms(client(token), client(heraldToken)) : undefined;
  }

  /**
   * False if a reverse proxy hides the route, or leads it back to Herald, where the request would queue behind
   * the delivery that waits for it. Herald answers as Synapse does, except that it knows its own tokens.
   */
  async reachesSynapse(): Promise<boolean> {
    try {
      await this.stranger.request('POST', SEND, { body: {} });
      return false;
    } catch (error) {
      if (isBadToken(error)) return true;
      if (isHidden(error)) return false;
      throw error;
    }
  }

  /**
   * Has the user invited to their room, and answers its id, unless this Synapse is too old to say. It is safe to
   * repeat: Synapse uses the room that the user has, and drops a state event that changes nothing.
   * It takes any room that the user shares with the notices user for that room, so ask `SharedRooms` first.
   */
  async request(userId: string): Promise<string | undefined> {
    const body = { user_id: userId, type: ROOM_REQUEST, state_key: '', content: {} };
    const eventId = field(await this.admin.request('POST', SEND, { body }), 'event_id');
    const found = await this.admin
      .request<{ event?: { room_id?: string } }>('GET', path`/_synapse/admin/v1/fetch_event/${eventId}`)
      .catch(ifHidden);
    return found?.event?.room_id;
  }

  /** Every room that the user is invited to, is in or has left. Undefined before Synapse 1.145. */
  async everyRoomOf(userId: string): Promise<string[] | undefined> {
    const reply = await this.admin
      .request<{ memberships: Record<string, string> }>(
        'GET',
        path`/_synapse/admin/v1/users/${userId}/memberships`,
      )
      .catch(ifHidden);
    return reply && Object.keys(reply.memberships);
  }

  async joinedRoomsOf(userId: string): Promise<string[]> {
    const target = path`/_synapse/admin/v1/users/${userId}/joined_rooms`;
    return (await this.admin.request<{ joined_rooms: string[] }>('GET', target)).joined_rooms;
  }

  async creationOf(userId: string): Promise<Date> {
    const user = await this.admin.request<SynapseUser>('GET', path`/_synapse/admin/v2/users/${userId}`);
    return new Date((user.creation_ts ?? 0) * 1000);
  }

  /** The rooms with the most local members. */
  async largestRooms(limit: number): Promise<string[]> {
    const { rooms } = await this.admin.request<{ rooms: { room_id: string }[] }>(
      'GET',
      '/_synapse/admin/v1/rooms',
      {
        query: { order_by: 'joined_local_members', limit },
      },
    );
    return rooms.map(({ room_id }) => room_id);
  }
}
