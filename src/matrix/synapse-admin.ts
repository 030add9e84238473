import type { SynapseUser as SdkUser } from 'matrix-bot-sdk';
import type { Config } from '../config/load.ts';
import { clientFor, type Client } from './client.ts';
import { isRefusal } from './error.ts';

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

export interface UserList {
  users: ListedUser[];
  next_token?: string;
}

/** Synapse's admin API, with a homeserver admin's token. */
export class SynapseAdmin {
  private guestsListable = true;

  private constructor(private readonly client: Client) {}

  static from({ homeserver }: Config): SynapseAdmin | undefined {
    const token = homeserver.admin_token;
    return token ? new SynapseAdmin(clientFor(homeserver, token)) : undefined;
  }

  /** Not the SDK's `listUsers`, which can neither sort nor include locked accounts. */
  async listUsers(order: 'name' | 'newest', from: string, limit: number): Promise<UserList> {
    const sort = order === 'name' ? { order_by: 'name' } : { order_by: 'creation_ts', dir: 'b' };
    const guests = this.guestsListable;
    const query = { ...sort, from, limit, guests, deactivated: true, locked: true };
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
}
