import type { Config } from '../config/load.ts';
import { Client, path } from './client.ts';
import { isRefusal } from './error.ts';

export interface ListedUser {
  name: string;
  /** Milliseconds here, but seconds in `SynapseUser`. */
  creation_ts: number | null;
  last_seen_ts?: number | null;
}

export interface SynapseUser {
  name: string;
  displayname: string | null;
  creation_ts: number | null;
  last_seen_ts?: number | null;
  is_guest: boolean | number;
  deactivated: boolean | number;
  user_type: string | null;
  appservice_id: string | null;
  consent_version: string | null;
  consent_ts: number | null;
  consent_server_notice_sent: string | null;
  threepids?: { medium: string; address: string }[];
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
    return token
      ? new SynapseAdmin(new Client(homeserver.url, token, homeserver.request_timeout))
      : undefined;
  }

  async listUsers(order: 'name' | 'newest', from: string, limit: number): Promise<UserList> {
    const sort = order === 'name' ? { order_by: 'name' } : { order_by: 'creation_ts', dir: 'b' };
    const guests = this.guestsListable;
    try {
      return await this.client.request<UserList>('GET', '/_synapse/admin/v2/users', {
        query: { ...sort, from, limit, guests, deactivated: true, locked: true },
      });
    } catch (error) {
      // Under Matrix Authentication Service there are no guests, and Synapse refuses to be asked for them.
      if (!guests || !isRefusal(error, 400) || !error.message.includes('guests')) throw error;
      this.guestsListable = false;
      return this.listUsers(order, from, limit);
    }
  }

  async user(userId: string): Promise<SynapseUser | undefined> {
    try {
      return await this.client.request<SynapseUser>('GET', path`/_synapse/admin/v2/users/${userId}`);
    } catch (error) {
      // Another 404 means that the admin API is not reachable, not that the user is unknown.
      if (isRefusal(error, 404) && error.reply?.errcode === 'M_NOT_FOUND') return undefined;
      throw error;
    }
  }
}
