import type { Config } from '../config/load.ts';
import type { JsonObject } from '../text/json.ts';
import { Client, path } from './client.ts';
import { HomeserverError, ifHidden, ifRefused, isRefusal, saysBlocked } from './error.ts';
import { localpartOf } from './user-id.ts';

const PROBE_TIMEOUT_MS = 10_000;

export interface RoomEvent {
  event_id: string;
  type: string;
  sender: string;
  state_key?: string;
  origin_server_ts: number;
  content: JsonObject;
  unsigned?: { transaction_id?: string; prev_content?: JsonObject };
}

export interface Profile {
  displayname?: string;
  avatar_url?: string;
}

interface Whois {
  devices?: Record<string, { sessions?: { connections?: { last_seen?: number }[] }[] }>;
}

/** What the notices user does on the homeserver, with the appservice's token. */
export class Homeserver {
  readonly userId: string;
  private readonly client: Client;
  private readonly appserviceId: string;

  constructor({ homeserver, server_name }: Config) {
    this.userId = `@${homeserver.registration.sender_localpart}:${server_name}`;
    this.client = new Client(homeserver.url, homeserver.registration.as_token, homeserver.request_timeout);
    this.appserviceId = homeserver.registration.id;
  }

  whoami(): Promise<string> {
    return whoami(this.client);
  }

  /** Registers the notices user, and answers whether the homeserver has reserved that id instead. */
  async register(): Promise<{ reserved: boolean }> {
    const body = {
      type: 'm.login.application_service',
      username: localpartOf(this.userId),
      inhibit_login: true,
    };
    try {
      await this.client.request('POST', '/_matrix/client/v3/register', { body });
    } catch (error) {
      // Synapse cannot register an id that was given a profile while it was reserved.
      const failed = error instanceof HomeserverError && error.reply?.status === 500;
      if (failed && (await this.profile(this.userId))) return { reserved: false };
      // Whatever the refusal, the token acts as this user: an appservice's sender needs no account.
      if (!isRefusal(error)) throw error;
      return { reserved: error.reply?.errcode === 'M_EXCLUSIVE' };
    }
    return { reserved: false };
  }

  /** Has the homeserver call Herald. Synapse then also resends the transactions it was holding back. */
  async ping(): Promise<void> {
    await this.client.request('POST', path`/_matrix/client/v1/appservice/${this.appserviceId}/ping`, {
      body: {},
      timeoutMs: PROBE_TIMEOUT_MS,
    });
  }

  /** Whether Synapse encrypts even rooms with the public preset, which is the one that Herald uses. */
  async forcesEncryption(): Promise<boolean> {
    const reply = await this.client
      .request<{ unstable_features?: Record<string, unknown> }>('GET', '/_matrix/client/versions')
      .catch(ifRefused());
    return reply?.unstable_features?.['io.element.e2ee_forced.public'] === true;
  }

  /** When Synapse recorded requests by the notices user, in ms. Undefined if the homeserver does not say. */
  async recordedRequests(): Promise<number[] | undefined> {
    // Despite the path, anyone may ask about themselves.
    const reply = await this.client
      .request<Whois>('GET', path`/_matrix/client/v3/admin/whois/${this.userId}`)
      .catch(ifHidden);
    // Synapse lists them all under one device with an empty id.
    const sessions = reply?.devices?.['']?.sessions;
    return sessions?.flatMap(({ connections = [] }) => connections.map(({ last_seen }) => last_seen ?? 0));
  }

  profile(userId: string): Promise<Profile | undefined> {
    return this.client
      .request<Profile>('GET', path`/_matrix/client/v3/profile/${userId}`)
      .catch(ifRefused(404));
  }

  async setProfile(field: keyof Profile, value: string): Promise<void> {
    await this.client.request('PUT', path`/_matrix/client/v3/profile/${this.userId}/${field}`, {
      body: { [field]: value },
    });
  }

  async upload(bytes: Buffer, contentType: string): Promise<string> {
    const options = { body: bytes, contentType };
    return field(await this.client.request('POST', '/_matrix/media/v3/upload', options), 'content_uri');
  }

  async createRoom(body: JsonObject): Promise<string> {
    return field(await this.client.request('POST', '/_matrix/client/v3/createRoom', { body }), 'room_id');
  }

  async joinedRooms(): Promise<string[]> {
    const reply = await this.client.request<{ joined_rooms: string[] }>(
      'GET',
      '/_matrix/client/v3/joined_rooms',
    );
    return reply.joined_rooms;
  }

  /** The room's current state, or undefined if the room is gone or the notices user is not in it. */
  async state(roomId: string): Promise<RoomEvent[] | undefined> {
    const state = await this.client
      .request<RoomEvent[]>('GET', path`/_matrix/client/v3/rooms/${roomId}/state`)
      .catch(ifRefused(403, 404));
    return state && memberEvent(state, this.userId)?.content.membership === 'join' ? state : undefined;
  }

  /** Whether the notices user is joined to the room. Cheaper than `state` in a large one. */
  async isIn(roomId: string): Promise<boolean> {
    const member = await this.client
      .request<JsonObject>('GET', path`/_matrix/client/v3/rooms/${roomId}/state/m.room.member/${this.userId}`)
      .catch(ifRefused(403, 404));
    return member?.membership === 'join';
  }

  async invite(roomId: string, userId: string): Promise<void> {
    await this.client.request('POST', path`/_matrix/client/v3/rooms/${roomId}/invite`, {
      body: { user_id: userId },
    });
  }

  /** Inviting oneself always fails and so changes nothing, but Synapse names a block before any other reason. */
  async isBlocked(roomId: string): Promise<boolean> {
    try {
      await this.invite(roomId, this.userId);
      return false;
    } catch (error) {
      if (!isRefusal(error)) throw error;
      return saysBlocked(error);
    }
  }

  /** Synapse refuses a kick that ends an invite to its notices user's room, but not a ban that is then lifted. */
  async withdrawInvite(roomId: string, userId: string): Promise<void> {
    const act = (action: string): Promise<unknown> =>
      this.client.request('POST', path`/_matrix/client/v3/rooms/${roomId}/${action}`, {
        body: { user_id: userId },
      });
    try {
      await act('kick');
    } catch (error) {
      if (!isRefusal(error) || error.reply?.errcode !== 'M_CANNOT_LEAVE_SERVER_NOTICE_ROOM') throw error;
      await act('ban');
      await act('unban');
    }
  }

  async leave(roomId: string): Promise<void> {
    await this.client.request('POST', path`/_matrix/client/v3/rooms/${roomId}/leave`, { body: {} });
  }

  async send(roomId: string, type: string, transactionId: string, body: JsonObject): Promise<string> {
    const target = path`/_matrix/client/v3/rooms/${roomId}/send/${type}/${transactionId}`;
    return field(await this.client.request('PUT', target, { body }), 'event_id');
  }

  async setState(roomId: string, type: string, stateKey: string, body: JsonObject): Promise<string> {
    const target = path`/_matrix/client/v3/rooms/${roomId}/state/${type}/${stateKey}`;
    return field(await this.client.request('PUT', target, { body }), 'event_id');
  }

  stateContent(roomId: string, type: string): Promise<JsonObject | undefined> {
    return this.client
      .request<JsonObject>('GET', path`/_matrix/client/v3/rooms/${roomId}/state/${type}/`)
      .catch(ifRefused(404));
  }

  async redact(roomId: string, eventId: string, transactionId: string): Promise<void> {
    const target = path`/_matrix/client/v3/rooms/${roomId}/redact/${eventId}/${transactionId}`;
    await this.client.request('PUT', target, { body: {} });
  }

  /** The notices user's own events in a room, newest first. */
  async *ownEvents(roomId: string): AsyncGenerator<RoomEvent> {
    const query = { dir: 'b', limit: 100, filter: JSON.stringify({ senders: [this.userId] }) };
    let from: string | undefined;
    do {
      const page = await this.client.request<{ chunk: RoomEvent[]; end?: string }>(
        'GET',
        path`/_matrix/client/v3/rooms/${roomId}/messages`,
        { query: from ? { ...query, from } : query },
      );
      yield* page.chunk;
      from = page.end === from ? undefined : page.end;
    } while (from);
  }
}

export function memberEvent(state: RoomEvent[], userId: string): RoomEvent | undefined {
  return state.find((event) => event.type === 'm.room.member' && event.state_key === userId);
}

export async function whoami(client: Client): Promise<string> {
  const options = { timeoutMs: PROBE_TIMEOUT_MS };
  return field(await client.request('GET', '/_matrix/client/v3/account/whoami', options), 'user_id');
}

export function field(reply: unknown, name: string): string {
  const value = (reply as Record<string, unknown>)[name];
  if (typeof value !== 'string') throw new HomeserverError(`the homeserver's reply has no ${name}`);
  return value;
}
