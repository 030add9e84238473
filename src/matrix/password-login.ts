import { isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../config/load.ts';
import { Client, path } from './client.ts';
import { errorFromNetwork, errorFromReply, ifRefused, isBadToken, isRefusal } from './error.ts';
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
    const answer = await this.#client('')
      .request<{ flows?: { type: string }[] }>('GET', LOGIN, { timeoutMs: FLOWS_TIMEOUT_MS })
      .catch(ifRefused());
    return answer?.flows?.some(({ type }) => type === PASSWORD) ?? false;
  }

  /** Tries again if another sign-in's logout took the device away meanwhile, as after a double click. */
  async logIn(identifier: Identifier, password: string, address: string): Promise<Login> {
    for (const pause of RACE_PAUSES_MS) {
      try {
        return await this.#post(identifier, password, address);
      } catch (error) {
        // Synapse has no error code for either way of losing that race.
        if (!isRefusal(error) || !/No row found|raced against device/.test(error.message)) throw error;
        await sleep(pause);
      }
    }
    return this.#post(identifier, password, address);
  }

  /** Synapse limits logins by address, so it is told the browser's. `Client` cannot send that header. */
  async #post(identifier: Identifier, password: string, address: string): Promise<Login> {
    const response = await fetch(this.homeserver.url + LOGIN, {
      method: 'POST',
      headers: {
        'content-type': 'application/json',
        ...(isIP(address) && { 'x-forwarded-for': address, 'x-forwarded-proto': 'https' }),
      },
      body: JSON.stringify({
        type: PASSWORD,
        identifier,
        password,
        device_id: DEVICE_ID,
        initial_device_display_name: 'Herald sign-in check',
      }),
      redirect: 'manual',
      signal: AbortSignal.timeout(this.homeserver.request_timeout),
    }).catch((error: Error) => {
      throw errorFromNetwork(error.cause ?? error);
    });
    const body = (await response.json().catch(() => undefined)) as Partial<Login> | null | undefined;
    const { user_id, access_token } = body ?? {};
    if (response.ok && user_id && access_token) return { user_id, access_token };
    throw errorFromReply(response.status, body, response.headers.get('retry-after'));
  }

  async logOut(token: string): Promise<void> {
    try {
      await this.#client(token).request('POST', '/_matrix/client/v3/logout', { body: {} });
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
      await this.#client(admin_token)
        .request('DELETE', path`/_synapse/admin/v2/users/${userId}/devices/${DEVICE_ID}`)
        .catch(ifRefused());
    }
  }

  #client(token: string): Client {
    return new Client(this.homeserver.url, token, this.homeserver.request_timeout);
  }
}
