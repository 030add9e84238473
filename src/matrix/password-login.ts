import { isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../config/load.ts';
import { Client, path, required } from './client.ts';
import { ifRefused, isBadToken, isRefusal } from './error.ts';
import { withLowerLocalpart } from './user-id.ts';

const LOGIN = '/_matrix/client/v3/login';
const PASSWORD = 'm.login.password';
const RACE_PAUSES_MS = [100, 300, 900];
const FLOWS_TIMEOUT_MS = 2000;
// Always the same, so that a device that could not be removed goes with the user's next sign-in.
const DEVICE_ID = 'HERALD_SIGN_IN';

export type Identifier =
  { type: 'm.id.user'; user: string } | { type: 'm.id.thirdparty'; medium: string; address: string };

export interface Login {
  user_id: string;
  access_token: string;
}

/** The homeserver's password login, and the ways to remove the device that it makes. */
export class PasswordLogin {
  constructor(private readonly homeserver: Config['homeserver']) {}

  /** Synapse has no login route at all when it delegates to MAS. */
  async isOffered(): Promise<boolean> {
    const client = new Client(this.homeserver, '', FLOWS_TIMEOUT_MS);
    const reply = await client.request<{ flows?: { type: string }[] }>('GET', LOGIN).catch(ifRefused());
    return reply?.flows?.some(({ type }) => type === PASSWORD) ?? false;
  }

  /** Tries again if another sign-in's logout took the device away meanwhile, as after a double click. */
  async logIn(identifier: Identifier, password: string, address: string): Promise<Login> {
    for (const pause of RACE_PAUSES_MS) {
      try {
        return await this.post(identifier, password, address);
      } catch (error) {
        // Synapse has no error code for either way of losing that race.
        if (!isRefusal(error) || !/No row found|raced against device/.test(error.message)) throw error;
        await sleep(pause);
      }
    }
    return this.post(identifier, password, address);
  }

  /**
   * Not the SDK's `MatrixAuth`, which cannot name the device. Nor can it pass on the browser's address, by which
   * Synapse limits logins.
   */
  private async post(identifier: Identifier, password: string, address: string): Promise<Login> {
    const device = { device_id: DEVICE_ID, initial_device_display_name: 'Herald sign-in check' };
    const body = { type: PASSWORD, identifier, password, ...device };
    const headers = { ...(isIP(address) && { 'x-forwarded-for': address, 'x-forwarded-proto': 'https' }) };
    const client = new Client(this.homeserver);
    const { user_id, access_token } = await client.postWithHeaders<Login>(LOGIN, body, headers);
    return { user_id: required(user_id, 'user_id'), access_token: required(access_token, 'access_token') };
  }

  async logOut(token: string): Promise<void> {
    try {
      await new Client(this.homeserver, token).request('POST', '/_matrix/client/v3/logout', {});
    } catch (error) {
      if (!isBadToken(error)) throw error;
    }
  }

  /** For a login whose token was lost. Does nothing without an admin token. */
  async removeDevice(typedId: string): Promise<void> {
    const { admin_token } = this.homeserver;
    if (!admin_token) return;
    // Synapse logs in whatever the capitals, and its admin API takes only the id as it is stored.
    for (const userId of new Set([typedId, withLowerLocalpart(typedId)])) {
      const route = path`/_synapse/admin/v2/users/${userId}/devices/${DEVICE_ID}`;
      await new Client(this.homeserver, admin_token).request('DELETE', route).catch(ifRefused());
    }
  }
}
