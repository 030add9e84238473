import { randomUUID } from 'node:crypto';
import { requestJson, successOf, type Answer } from './request.ts';

export interface MatrixEvent {
  type: string;
  sender: string;
  content: Record<string, unknown>;
  event_id?: string;
  state_key?: string;
}

export interface Sync {
  rooms?: {
    invite?: Record<string, { invite_state: { events: MatrixEvent[] } }>;
    join?: Record<string, { timeline: { events: MatrixEvent[] }; account_data: { events: MatrixEvent[] } }>;
  };
}

export interface Invite {
  roomId: string;
  /** The stripped state: all that a client can show before joining. */
  state: MatrixEvent[];
}

const CLIENT = '/_matrix/client/v3';

/** An account, seeing the homeserver as its client would. */
export class TestUser {
  readonly localpart: string;

  constructor(
    private readonly homeserverUrl: string,
    readonly id: string,
    readonly token: string,
    readonly password?: string,
  ) {
    this.localpart = id.slice(1, id.indexOf(':'));
  }

  /** A path that does not start with `/_` is taken to be under /_matrix/client/v3. */
  request<Body = Record<string, unknown>>(
    method: string,
    path: string,
    body?: unknown,
  ): Promise<Answer<Body>> {
    const url = this.homeserverUrl + (path.startsWith('/_') ? path : CLIENT + path);
    return requestJson<Body>(method, url, body, this.token);
  }

  sync(): Promise<Sync> {
    // Synapse caches answers by filter, so each call brings one that is new but excludes nothing.
    const filter = { room: { timeline: { limit: 50, not_types: [randomUUID()] } } };
    return this.get(`/sync?timeout=0&filter=${encodeURIComponent(JSON.stringify(filter))}`);
  }

  async invites(): Promise<Invite[]> {
    const invited = (await this.sync()).rooms?.invite ?? {};
    return Object.entries(invited).map(([roomId, room]) => ({ roomId, state: room.invite_state.events }));
  }

  async joinedRooms(): Promise<string[]> {
    return (await this.get<{ joined_rooms: string[] }>('/joined_rooms')).joined_rooms;
  }

  /** Throws if refused. */
  async join(roomId: string): Promise<Answer> {
    const answer = this.request('POST', `${roomPath(roomId)}/join`, {});
    await successOf(answer);
    return answer;
  }

  /** Returns a refusal instead of throwing, since that is what a notice room is meant to do. */
  leave(roomId: string): Promise<Answer> {
    return this.request('POST', `${roomPath(roomId)}/leave`, {});
  }

  /** Every m.room.message event, oldest first. */
  async messages(roomId: string): Promise<MatrixEvent[]> {
    const events: MatrixEvent[] = [];
    const query = new URLSearchParams({ dir: 'b', limit: '500', filter: '{"types":["m.room.message"]}' });
    for (;;) {
      const page = await this.get<{ chunk: MatrixEvent[]; end?: string }>(
        `${roomPath(roomId)}/messages?${query}`,
      );
      events.push(...page.chunk);
      if (!page.end) return events.reverse();
      query.set('from', page.end);
    }
  }

  /** The room's tags by name, such as `{ 'm.server_notice': {} }`. */
  async tags(roomId: string): Promise<Record<string, object>> {
    const path = `/user/${encodeURIComponent(this.id)}${roomPath(roomId)}/tags`;
    return (await this.get<{ tags: Record<string, object> }>(path)).tags;
  }

  private get<Body>(path: string): Promise<Body> {
    return successOf(this.request<Body>('GET', path));
  }
}

function roomPath(roomId: string): string {
  return `/rooms/${encodeURIComponent(roomId)}`;
}
