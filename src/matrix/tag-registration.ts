import type { Config } from '../config/load.ts';
import { messageOf } from '../runtime/errors.ts';
import { Client, path } from './client.ts';
import { ifRefused, isBadToken, isRefusal } from './error.ts';
import { Homeserver } from './homeserver.ts';
import type { OnBehalf, RoomSteps, StepsDone } from './on-behalf.ts';

// Shorter than a restart of Synapse, which is what it takes to turn tracking on.
const UNTRACKED_FOR_MS = 2000;
const TRACKED_FOR_MS = 60_000;
const ACCEPTED_TERMS = 'm.accepted_terms';

/** The tag registration's token can act as any local user, so all that Herald does with it is here. */
export class TagRegistration implements OnBehalf {
  private tracking = { isOn: false, until: -Infinity };
  private asking: Promise<void> | undefined;

  private constructor(
    private readonly settings: Config['homeserver'],
    private readonly homeserver: Homeserver,
  ) {}

  static from(config: Config): TagRegistration | undefined {
    if (!config.homeserver.tag_registration) return undefined;
    return new TagRegistration(config.homeserver, new Homeserver(config));
  }

  /** Throws if the homeserver does not know the token. */
  async checkToken(): Promise<void> {
    // As the notices user, since this registration's own user could take a place among the monthly active ones.
    // A 403 comes only after the token is accepted: Synapse gives it when that user has no account.
    await this.as(this.homeserver.userId).getWhoAmI().catch(ifRefused(403));
  }

  async countsAsActivity(): Promise<boolean> {
    if (performance.now() > this.tracking.until)
      await (this.asking ??= this.askAboutTracking().finally(() => (this.asking = undefined)));
    return this.tracking.isOn;
  }

  async tagAndJoin(userId: string, roomId: string, { tag, join }: RoomSteps): Promise<StepsDone> {
    let refusal: string | undefined;
    const works = (request: Promise<unknown>): Promise<boolean> =>
      request.then(
        () => true,
        (error: unknown) => {
          if (!isRefusal(error) && !isBadToken(error)) throw error;
          refusal = messageOf(error);
          return false;
        },
      );
    const route = path`/_matrix/client/v3/user/${userId}/rooms/${roomId}/tags/m.server_notice`;
    const tagged = tag && (await works(this.as(userId).request('PUT', route, {})));
    const joined = join && (await works(this.as(userId).joinRoom(roomId)));
    return { tagged, joined, refusal };
  }

  async acceptedTerms(userId: string): Promise<Record<string, unknown>> {
    const content = this.as(userId).getAccountData<Record<string, unknown>>(ACCEPTED_TERMS);
    return (await content.catch(ifRefused(404))) ?? {};
  }

  async setAcceptedTerms(userId: string, content: Record<string, unknown>): Promise<void> {
    await this.as(userId).setAccountData(ACCEPTED_TERMS, content);
  }

  /** A client of its own each time: on a shared one, calls made at once would act as each other's users. */
  private as(userId: string): Client {
    const client = new Client(this.settings, this.settings.tag_registration?.as_token);
    client.impersonateUserId(userId);
    return client;
  }

  private async askAboutTracking(): Promise<void> {
    const isOn = (await this.homeserver.tracksAppservices()) ?? false;
    this.tracking = { isOn, until: performance.now() + (isOn ? TRACKED_FOR_MS : UNTRACKED_FOR_MS) };
  }
}
