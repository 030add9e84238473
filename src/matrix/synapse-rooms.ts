import type { Config } from '../config/load.ts';
import { Client, path } from './client.ts';
import { HomeserverError, isBadToken } from './error.ts';
import { field } from './homeserver.ts';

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
   */
  async request(userId: string): Promise<string | undefined> {
    const body = { user_id: userId, type: ROOM_REQUEST, state_key: '', content: {} };
    const eventId = field(await this.admin.request('POST', SEND, { body }), 'event_id');
    const found = await this.admin
      .request<{ event?: { room_id?: string } }>('GET', path`/_synapse/admin/v1/fetch_event/${eventId}`)
      .catch((error: unknown) => {
        if (isHidden(error)) return undefined;
        throw error;
      });
    return found?.event?.room_id;
  }
}

function isHidden(error: unknown): boolean {
  const status = error instanceof HomeserverError ? error.reply?.status : undefined;
  return status !== undefined && status < 500 && status !== 408 && status !== 429;
}
