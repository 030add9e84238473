import type { Config } from '../config/load.ts';
import { tracksAppservices } from './activity-tracking.ts';
import { Client, path } from './client.ts';
import { ifRefused } from './error.ts';
import { Homeserver } from './homeserver.ts';

// Shorter than a restart of Synapse, which is what it takes to turn tracking on.
const UNTRACKED_FOR_MS = 2000;
const TRACKED_FOR_MS = 60_000;

/** The tag registration's token can act as any local user, so all that Herald does with it is here. */
export class OnBehalf {
  private tracking = { isOn: false, until: -Infinity };
  private asking: Promise<void> | undefined;

  private constructor(
    private readonly client: Client,
    private readonly homeserver: Homeserver,
  ) {}

  static from(config: Config): OnBehalf | undefined {
    const { tag_registration, url, request_timeout } = config.homeserver;
    const token = tag_registration?.as_token;
    return token ? new OnBehalf(new Client(url, token, request_timeout), new Homeserver(config)) : undefined;
  }

  /** Throws if the homeserver does not know the token. */
  async checkToken(): Promise<void> {
    // As the notices user, since this registration's own user could take a place among the monthly active ones.
    // A 403 comes only after the token is accepted: Synapse gives it when that user has no account.
    await this.client
      .request('GET', '/_matrix/client/v3/account/whoami', { query: { user_id: this.homeserver.userId } })
      .catch(ifRefused(403));
  }

  /** While this is true, the calls below make a dormant user look active, so they are only for one who is. */
  async countsAsActivity(): Promise<boolean> {
    if (performance.now() > this.tracking.until)
      await (this.asking ??= this.askAboutTracking().finally(() => (this.asking = undefined)));
    return this.tracking.isOn;
  }

  private async askAboutTracking(): Promise<void> {
    const isOn = (await tracksAppservices(this.homeserver)) ?? false;
    this.tracking = { isOn, until: performance.now() + (isOn ? TRACKED_FOR_MS : UNTRACKED_FOR_MS) };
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
