import type { MatrixProfileInfo, RoomCreateOptions } from 'matrix-bot-sdk';
import type { Config } from '../config/load.ts';
import type { JsonObject } from '../text/json.ts';
import { Client, path, PROBE_TIMEOUT_MS, required } from './client.ts';
import { ifHidden, ifRefused, isRefusal, replyOf, saysBlocked } from './error.ts';
import { memberEvent, type RoomEvent } from './events.ts';
import { SynapseAdmin } from './synapse-admin.ts';
import { localpartOf } from './user-id.ts';

// Synapse records a token's use at most every two minutes. The rest allows for its clock being behind.
export const RECORDED_WITHIN_MS = 300_000;

export type Profile = MatrixProfileInfo;

/**
 * What the notices user does on the homeserver, with the appservice's token. The libraries' intents are not used:
 * they register the user and set its profile first, and Synapse refuses both once it has reserved the id.
 */
export class Homeserver {
  readonly userId: string;
  /** Synapse's admin API. Undefined without an admin token. */
  readonly admin: SynapseAdmin | undefined;
  private readonly settings: Config['homeserver'];
  private readonly client: Client;
  private readonly probing: Client;

  constructor({ homeserver, server_name }: Config) {
    this.userId = `@${homeserver.registration.sender_localpart}:${server_name}`;
    this.admin = homeserver.admin_token ? new SynapseAdmin(homeserver) : undefined;
    this.settings = homeserver;
    this.client = new Client(homeserver, homeserver.registration.as_token);
    this.probing = new Client(homeserver, homeserver.registration.as_token, PROBE_TIMEOUT_MS);
  }

  async whoami(): Promise<string> {
    return required((await this.probing.getWhoAmI()).user_id, 'user_id');
  }

  /** Registers the notices user, and returns whether the homeserver has reserved that id instead. */
  async register(): Promise<{ reserved: boolean }> {
    const username = localpartOf(this.userId);
    const body = { type: 'm.login.application_service', username, inhibit_login: true };
    try {
      await this.client.request('POST', '/_matrix/client/v3/register', body);
      return { reserved: false };
    } catch (error) {
      // Synapse cannot register an id that was given a profile while it was reserved.
      if (replyOf(error)?.status === 500 && (await this.profile(this.userId))) return { reserved: false };
      // Whatever the refusal, the token acts as this user: an appservice's sender needs no account.
      if (!isRefusal(error)) throw error;
      return { reserved: error.reply?.errcode === 'M_EXCLUSIVE' };
    }
  }

  /** Has the homeserver call Herald. Synapse then also resends the transactions it was holding back. */
  async ping(): Promise<void> {
    const { id } = this.settings.registration;
    await this.probing.request('POST', path`/_matrix/client/v1/appservice/${id}/ping`, {});
  }

  /** Whether Synapse encrypts even rooms with the public preset, which is the one that Herald uses. */
  async forcesEncryption(): Promise<boolean> {
    // A new client each time, since the SDK would keep the reply for two hours, across a restart of Synapse.
    const client = new Client(this.settings, this.client.accessToken);
    const feature = 'io.element.e2ee_forced.public';
    return (await client.doesServerSupportUnstableFeature(feature).catch(ifRefused())) ?? false;
  }

  /**
   * Whether an appservice's request counts as activity of the user in whose name it is made, as it does with
   * Synapse's `track_appservice_user_ips`. No API gives that setting, but with it Synapse records this very request
   * for the notices user, so no person is touched. Undefined if the homeserver does not say.
   */
  async tracksAppservices(): Promise<boolean | undefined> {
    // Though this is an admin's route, anyone may ask about themselves.
    const whois = await this.client.adminApis.whoisUser(this.userId).catch(ifHidden);
    // Synapse lists them all under one device with an empty id.
    const uses = whois?.devices?.['']?.sessions?.flatMap(({ connections = [] }) => connections);
    return uses?.some(({ last_seen }) => Date.now() - last_seen < RECORDED_WITHIN_MS);
  }

  profile(userId: string): Promise<Profile | undefined> {
    return (this.client.getUserProfile(userId) as Promise<Profile>).catch(ifRefused(404));
  }

  /** Synapse replies 404 for an empty profile, but finds the account when asked for this one field. */
  displayName(userId: string): Promise<Profile | undefined> {
    const route = path`/_matrix/client/v3/profile/${userId}/displayname`;
    return this.client.request<Profile>('GET', route).catch(ifRefused(404));
  }

  async setProfile(field: keyof Profile, value: string): Promise<void> {
    await (field === 'displayname' ? this.client.setDisplayName(value) : this.client.setAvatarUrl(value));
  }

  async upload(bytes: Buffer, contentType: string): Promise<string> {
    return required(await this.client.uploadContent(bytes, contentType), 'content_uri');
  }

  async createRoom(options: RoomCreateOptions): Promise<string> {
    return required(await this.client.createRoom(options), 'room_id');
  }

  joinedRooms(): Promise<string[]> {
    return this.client.getJoinedRooms();
  }

  /** The room's current state, or undefined if the room is gone or the notices user is not in it. */
  async state(roomId: string): Promise<RoomEvent[] | undefined> {
    const state = (await this.client.getRoomState(roomId).catch(ifRefused(403, 404))) as
      RoomEvent[] | undefined;
    return state && memberEvent(state, this.userId)?.content.membership === 'join' ? state : undefined;
  }

  stateContent(roomId: string, type: string): Promise<JsonObject | undefined> {
    const content = this.client.getRoomStateEventContent(roomId, type, '') as Promise<JsonObject>;
    return content.catch(ifRefused(404));
  }

  async setState(roomId: string, type: string, stateKey: string, content: object): Promise<string> {
    return required(await this.client.sendStateEvent(roomId, type, stateKey, content), 'event_id');
  }

  /** Whether the notices user is joined to the room. Cheaper than `state` in a large one. */
  async isIn(roomId: string): Promise<boolean> {
    const member = this.client.getRoomStateEventContent(roomId, 'm.room.member', this.userId);
    return (await member.catch(ifRefused(403, 404)))?.membership === 'join';
  }

  async invite(roomId: string, userId: string): Promise<void> {
    await this.client.inviteUser(userId, roomId);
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
    // Given no reason, the SDK sends a null, which Synapse copies into the event.
    const reason = '';
    try {
      await this.client.kickUser(userId, roomId, reason);
    } catch (error) {
      if (!isRefusal(error) || error.reply?.errcode !== 'M_CANNOT_LEAVE_SERVER_NOTICE_ROOM') throw error;
      await this.client.banUser(userId, roomId, reason);
      await this.client.unbanUser(userId, roomId);
    }
  }

  async leave(roomId: string): Promise<void> {
    await this.client.leaveRoom(roomId);
  }

  /** Not the SDK's `sendEvent`, which makes up a transaction id for each try, so that a retry would send twice. */
  async send(roomId: string, type: string, transactionId: string, content: JsonObject): Promise<string> {
    const route = path`/_matrix/client/v3/rooms/${roomId}/send/${type}/${transactionId}`;
    return required((await this.client.request<JsonObject>('PUT', route, content)).event_id, 'event_id');
  }

  /** Not the SDK's `redactEvent`, for the same reason. */
  async redact(roomId: string, eventId: string, transactionId: string): Promise<void> {
    const route = path`/_matrix/client/v3/rooms/${roomId}/redact/${eventId}/${transactionId}`;
    await this.client.request('PUT', route, {});
  }

  /** The notices user's own events in a room, newest first. */
  async *ownEvents(roomId: string): AsyncGenerator<RoomEvent> {
    type Page = { chunk: RoomEvent[]; end?: string };
    const route = path`/_matrix/client/v3/rooms/${roomId}/messages`;
    const query = { dir: 'b', limit: 100, filter: JSON.stringify({ senders: [this.userId] }) };
    let from: string | undefined;
    do {
      const page = await this.client.request<Page>(
        'GET',
        route,
        undefined,
        from ? { ...query, from } : query,
      );
      yield* page.chunk;
      from = page.end === from ? undefined : page.end;
    } while (from);
  }
}
