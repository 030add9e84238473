import type { Config } from '../config/load.ts';
import { TagRegistration } from './tag-registration.ts';
import { ThroughModule, type Ability } from './through-module.ts';

export interface RoomSteps {
  /** Tag the room `m.server_notice`. */
  tag: boolean;
  /** Accept the invite. Only the module can do that for a suspended user. */
  join: boolean;
}

export interface StepsDone {
  tagged: boolean;
  joined: boolean;
  /** Why the homeserver refused a step. */
  refusal?: string | undefined;
}

/** All that Herald does in a user's name. */
export interface OnBehalf {
  /** While this is true, the calls below make a dormant user look active, so they are only for one who is. */
  countsAsActivity(): Promise<boolean>;
  /** For a room that the user is invited to or in. Throws only if another try may work. */
  tagAndJoin(userId: string, roomId: string, steps: RoomSteps): Promise<StepsDone>;
  /** The content of the user's `m.accepted_terms`, which is empty if they have none. */
  acceptedTerms(userId: string): Promise<Record<string, unknown>>;
  setAcceptedTerms(userId: string, content: Record<string, unknown>): Promise<void>;
}

/** Herald's means of acting for users. This is the one place that chooses between them. */
export class Means {
  private constructor(
    private readonly module: ThroughModule | undefined,
    private readonly registration: TagRegistration | undefined,
  ) {}

  /** Undefined if the config has neither the module nor the tag registration. */
  static from(config: Config): Means | undefined {
    const [module, registration] = [ThroughModule.from(config), TagRegistration.from(config)];
    return (module ?? registration) && new Means(module, registration);
  }

  /** The module if it can do all of these, else the tag registration, else the module if it can do some. */
  async ableTo(...wanted: Ability[]): Promise<OnBehalf | undefined> {
    const abilities = (await this.module?.offer())?.abilities ?? [];
    const offered = wanted.filter((ability) => abilities.includes(ability));
    if (offered.length === wanted.length) return this.module;
    return this.registration ?? (offered.length > 0 ? this.module : undefined);
  }
}
