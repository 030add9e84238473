import { SynapseRoomProperty, type SynapseUser as SdkUser } from 'matrix-bot-sdk';
import type { Config } from '../config/load.ts';
import { isJsonObject } from '../text/json.ts';
import { Client, path, required } from './client.ts';
import { ifHidden, ifRefused, isBadToken, isHidden, isRefusal } from './error.ts';
import { ROOM_REQUEST, type RoomEvent } from './events.ts';

const SEND_NOTICE = '/_synapse/admin/v1/send_server_notice';
const USER_ORDERS = {
  name: { order_by: 'name' },
  newest: { order_by: 'creation_ts', dir: 'b' },
  'last seen': { order_by: 'last_seen_ts', dir: 'b' },
};

export interface ListedUser {
  name: string;
  /** Milliseconds here, but seconds in `SynapseUser`. */
  creation_ts: number | null;
  last_seen_ts?: number | null;
}

export interface SynapseUser extends ListedUser, Pick<SdkUser, 'threepids'> {
  displayname: string | null;
  is_guest: boolean | number;
  deactivated: boolean | number;
  user_type: string | null;
  appservice_id: string | null;
  consent_version: string | null;
  consent_ts: number | null;
  consent_server_notice_sent: string | null;
}

interface UserList {
  users: ListedUser[];
  next_token?: string;
  total?: number;
}

/** Synapse's admin API, with a homeserver admin's token. */
export class SynapseAdmin {
  private guestsListable = true;
  private readonly client: Client;

  constructor(private readonly server: Config['homeserver']) {
    this.client = new Client(server, server.admin_token);
  }

  /** Not the SDK's `listUsers`, which can neither sort nor include locked accounts. */
  async listUsers(order: keyof typeof USER_ORDERS, from: string, limit: number): Promise<UserList> {
    const guests = this.guestsListable;
    const query = { ...USER_ORDERS[order], from, limit, guests, deactivated: true, locked: true };
    try {
      return await this.client.request<UserList>('GET', '/_synapse/admin/v2/users', undefined, query);
    } catch (error) {
      // Under Matrix Authentication Service there are no guests, and Synapse refuses to be asked for them.
      if (!guests || !isRefusal(error, 400) || !error.message.includes('guests')) throw error;
      this.guestsListable = false;
      return this.listUsers(order, from, limit);
    }
  }

  async user(userId: string): Promise<SynapseUser | undefined> {
    try {
      return (await this.client.adminApis.synapse.getUser(userId)) as SynapseUser;
    } catch (error) {
      // Another 404 means that the admin API is not reachable, not that the user is unknown.
      if (isRefusal(error, 404) && error.reply?.errcode === 'M_NOT_FOUND') return undefined;
      throw error;
    }
  }

  /** The users whom this user ignores. Empty if a reverse proxy hides the route. */
  async ignoredBy(userId: string): Promise<string[]> {
    type Reply = { account_data?: { global?: { 'm.ignored_user_list'?: { ignored_users?: unknown } } } };
    const route = path`/_synapse/admin/v1/users/${userId}/accountdata`;
    const reply = await this.client.request<Reply>('GET', route).catch(ifHidden);
    const ignored = reply?.account_data?.global?.['m.ignored_user_list']?.ignored_users;
    return isJsonObject(ignored) ? Object.keys(ignored) : [];
  }

  /**
   * False if a reverse proxy hides `send_server_notice`, or leads it back to Herald, where a request would queue
   * behind the delivery that waits for it. Herald replies as Synapse does, except that it knows `heraldToken`.
   */
  async servesNoticeRoute(heraldToken: string): Promise<boolean> {
    try {
      await new Client(this.server, heraldToken).request('POST', SEND_NOTICE, {});
      return false;
    } catch (error) {
      if (isBadToken(error)) return true;
      if (isHidden(error)) return false;
      throw error;
    }
  }

  /**
   * Has Synapse invite the user to a notice room of its own making, which it exempts from forced encryption.
   * Returns the room's id, unless this Synapse is too old to say. It is safe to repeat: Synapse uses any room that
   * the user shares with the notices user, and drops a state event that changes nothing.
   */
  async requestRoom(userId: string): Promise<string | undefined> {
    const body = { user_id: userId, type: ROOM_REQUEST, state_key: '', content: {} };
    const sent = await this.client.request<{ event_id?: string }>('POST', SEND_NOTICE, body);
    const route = path`/_synapse/admin/v1/fetch_event/${required(sent.event_id, 'event_id')}`;
    const found = await this.client.request<{ event?: { room_id?: string } }>('GET', route).catch(ifHidden);
    return found?.event?.room_id;
  }

  /** Every room that the user is invited to, is in or has left. Undefined before Synapse 1.145. */
  async everyRoomOf(userId: string): Promise<string[] | undefined> {
    const route = path`/_synapse/admin/v1/users/${userId}/memberships`;
    const reply = await this.client.request<{ memberships: object }>('GET', route).catch(ifHidden);
    return reply && Object.keys(reply.memberships);
  }

  async joinedRoomsOf(userId: string): Promise<string[]> {
    const route = path`/_synapse/admin/v1/users/${userId}/joined_rooms`;
    return (await this.client.request<{ joined_rooms: string[] }>('GET', route)).joined_rooms;
  }

  /** The state of any room, or undefined if Synapse has no such room. */
  async roomState(roomId: string): Promise<RoomEvent[] | undefined> {
    const room = path`/_synapse/admin/v1/rooms/${roomId}`;
    const current = await this.client
      .request<{ state: RoomEvent[] }>('GET', `${room}/state`)
      .catch(ifRefused(404));
    if (current?.state.length !== 0) return current?.state;
    // Synapse drops a room's current state when its last local member is out. The last event still has it.
    const query = { dir: 'b', limit: 1 };
    const [last] = (
      await this.client.request<{ chunk: RoomEvent[] }>('GET', `${room}/messages`, undefined, query)
    ).chunk;
    if (!last) return [];
    const context = room + path`/context/${last.event_id}`;
    return (await this.client.request<{ state: RoomEvent[] }>('GET', context, undefined, { limit: 0 })).state;
  }

  /** Has Synapse remove everyone from the room and delete it, in the background. Returns an id for `isPurging`. */
  async startPurge(roomId: string): Promise<string> {
    const route = path`/_synapse/admin/v2/rooms/${roomId}`;
    const reply = await this.client.request<{ delete_id?: string }>('DELETE', route, {
      purge: true,
      block: false,
    });
    return required(reply.delete_id, 'delete_id');
  }

  /** False once the purge has succeeded, has failed or is forgotten. */
  async isPurging(purgeId: string): Promise<boolean> {
    const route = path`/_synapse/admin/v2/rooms/delete_status/${purgeId}`;
    const reply = await this.client.request<{ status: string }>('GET', route).catch(ifRefused(404));
    return reply !== undefined && reply.status !== 'complete' && reply.status !== 'failed';
  }

  /** The rooms with the most local members. */
  async largestRooms(limit: number): Promise<string[]> {
    const order = SynapseRoomProperty.JoinedLocalMembers;
    const { rooms } = await this.client.adminApis.synapse.listRooms(undefined, undefined, limit, order);
    return rooms.map(({ room_id }) => room_id);
  }
}
