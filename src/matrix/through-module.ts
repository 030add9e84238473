import { z } from 'zod';
import type { Config } from '../config/load.ts';
import { messageOf } from '../runtime/errors.ts';
import { Client, PROBE_TIMEOUT_MS } from './client.ts';
import { HomeserverError, isMisrouted, isRefusal, rateLimitWait, replyOf } from './error.ts';
import type { OnBehalf, RoomSteps, StepsDone } from './on-behalf.ts';

export const MODULE_ROUTES = '/_synapse/client/herald/v1';

const OFFER_KEPT_MS = 60_000;
const FAILURE_KEPT_MS = 5000;

const offerReply = z.object({ abilities: z.array(z.string()), lacks: z.array(z.string()) });
const stepsReply = z.object({ tagged: z.boolean(), joined: z.boolean(), refusal: z.string().optional() });
const termsReply = z.object({ content: z.record(z.string(), z.unknown()) });

export type Ability = 'tag' | 'join' | 'join_suspended' | 'accepted_terms';

export interface Offer {
  abilities: string[];
  /** In words, what the module cannot do on this version of Synapse. */
  lacks: string[];
  /** Why the module's routes cannot be used. Then it has no abilities. */
  failure?: { message: string; status: number | undefined };
}

/** Acts for users through the routes that the module adds to Synapse. They allow nothing but these calls. */
export class ThroughModule implements OnBehalf {
  private readonly client: Client;
  private readonly probing: Client;
  private readonly headers: Record<string, string>;
  private known: { offer: Promise<Offer>; until: number } | undefined;

  private constructor(settings: Config['homeserver'], token: string) {
    this.client = new Client(settings);
    this.probing = new Client(settings, '', PROBE_TIMEOUT_MS);
    // The module needs both. It learns who the notices user is from the first.
    this.headers = {
      Authorization: `Bearer ${settings.registration.as_token}`,
      'X-Herald-Module-Token': token,
    };
  }

  static from({ homeserver, synapse_module }: Config): ThroughModule | undefined {
    return synapse_module && new ThroughModule(homeserver, synapse_module.token);
  }

  /** What the module can do. It is asked again now and then, since Synapse may have restarted with another. */
  offer(): Promise<Offer> {
    if (this.known && performance.now() < this.known.until) return this.known.offer;
    const offer = this.post(this.probing, 'abilities', {}, offerReply).catch((error: unknown) =>
      this.withdrawOffer(error),
    );
    this.known = { offer, until: performance.now() + OFFER_KEPT_MS };
    return offer;
  }

  countsAsActivity(): Promise<boolean> {
    return Promise.resolve(false);
  }

  async tagAndJoin(userId: string, roomId: string, steps: RoomSteps): Promise<StepsDone> {
    try {
      return await this.call('tag_and_join', { user_id: userId, room_id: roomId, ...steps }, stepsReply);
    } catch (error) {
      if (!isRefusedByModule(error)) throw error;
      return { tagged: false, joined: false, refusal: messageOf(error) };
    }
  }

  async acceptedTerms(userId: string): Promise<Record<string, unknown>> {
    return (await this.call('read_accepted_terms', { user_id: userId }, termsReply)).content;
  }

  async setAcceptedTerms(userId: string, content: Record<string, unknown>): Promise<void> {
    await this.call('write_accepted_terms', { user_id: userId, content }, z.object({}));
  }

  private async call<Reply>(route: string, body: object, shape: z.ZodType<Reply>): Promise<Reply> {
    try {
      return await this.post(this.client, route, body, shape);
    } catch (error) {
      // The module may be gone, and then every other user would wait for the same failure.
      if (!isRefusedByModule(error) && rateLimitWait(error) === undefined) this.withdrawOffer(error);
      throw error;
    }
  }

  private async post<Reply>(
    client: Client,
    route: string,
    body: object,
    shape: z.ZodType<Reply>,
  ): Promise<Reply> {
    const reply = shape.safeParse(
      await client.postWithHeaders(`${MODULE_ROUTES}/${route}`, body, this.headers),
    );
    if (!reply.success)
      throw new HomeserverError(`the reply to ${MODULE_ROUTES}/${route} is not the module's`);
    return reply.data;
  }

  private withdrawOffer(error: unknown): Offer {
    const failure = { message: messageOf(error), status: replyOf(error)?.status };
    const offer = { abilities: [], lacks: [], failure };
    this.known = { offer: Promise.resolve(offer), until: performance.now() + FAILURE_KEPT_MS };
    return offer;
  }
}

/** Synapse also refuses a route that it does not have, as after the module was removed. */
function isRefusedByModule(error: unknown): boolean {
  return isRefusal(error) && !isMisrouted(error);
}
