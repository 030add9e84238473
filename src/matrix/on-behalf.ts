import type { Config } from '../config/load.ts';
import { Client, path } from './client.ts';
import { ifRefused } from './error.ts';
import { whoami } from './homeserver.ts';

/** The tag registration's token can act as any local user, so all that Herald does with it is here. */
export class OnBehalf {
  private constructor(private readonly client: Client) {}

  static from({ homeserver }: Config): OnBehalf | undefined {
    const token = homeserver.tag_registration?.as_token;
    return token ? new OnBehalf(new Client(homeserver.url, token, homeserver.request_timeout)) : undefined;
  }

  whoami(): Promise<string> {
    return whoami(this.client);
  }

  async tagAsServerNotices(userId: string, roomId: string): Promise<void> {
    await this.client.request(
      'PUT',
      path`/_matrix/client/v3/user/${userId}/rooms/${roomId}/tags/m.server_notice`,
      {
        query: { user_id: userId },
        body: {},
      },
    );
  }

  async join(userId: string, roomId: string): Promise<void> {
    await this.client.request('POST', path`/_matrix/client/v3/rooms/${roomId}/join`, {
      query: { user_id: userId },
      body: {},
    });
  }

  /** The content of the user's `m.accepted_terms`, which is empty if they have none. */
  async acceptedTerms(userId: string): Promise<Record<string, unknown>> {
    const content = await this.client
      .request<Record<string, unknown>>('GET', acceptedTermsPath(userId), { query: { user_id: userId } })
      .catch(ifRefused(404));
    return content ?? {};
  }

  async setAcceptedTerms(userId: string, content: Record<string, unknown>): Promise<void> {
    await this.client.request('PUT', acceptedTermsPath(userId), {
      query: { user_id: userId },
      body: content,
    });
  }
}

function acceptedTermsPath(userId: string): string {
  return path`/_matrix/client/v3/user/${userId}/account_data/m.accepted_terms`;
}
