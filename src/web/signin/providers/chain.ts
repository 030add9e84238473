import type {
  Attempt,
  LoginType,
  SignInProvider,
  SignOut,
  SiteName,
} from '../../../../config/providers/types.d.ts';
import type { Config } from '../../../config/load.ts';
import type { Database } from '../../../db/database.ts';
import type { Clock } from '../../../runtime/clock.ts';
import { messageOf } from '../../../runtime/errors.ts';
import type { ApiToken } from '../../../http/tokens.ts';
import type { Log } from '../../../runtime/log.ts';
import { asLocalUserId } from '../../../matrix/user-id.ts';
import { isActive, type Accounts } from '../admission.ts';
import { Refusal } from '../problem.ts';
import { within } from './deadline.ts';

export const PASSWORD = 'm.login.password';
const EMAIL = /^[^@\s]+@[^@\s]+$/;

/** Who signed in: a user, or the holder of an API token. */
export interface Identity {
  provider: string;
  userId?: string;
  token?: ApiToken;
}

export interface Provider {
  name: string;
  hooks: SignInProvider;
  loginTypes: LoginType[];
  /** False while it is known not to work. */
  isUsable?: () => Promise<boolean>;
}

export interface ProviderParts {
  config: Config;
  db: Database;
  clock: Clock;
  mirror: Accounts;
  log: Log;
}

export interface SignInParts extends ProviderParts {
  providers: Providers;
  /** Starts sending what was just queued. */
  wake: () => void;
}

type Fields = Record<string, string>;
type Origin = Omit<Attempt, 'signal'>;

/** The providers, in the order of the config. */
export class Providers {
  constructor(
    private readonly providers: Provider[],
    private readonly parts: ProviderParts,
  ) {}

  has(name: string): boolean {
    return this.providers.some((provider) => provider.name === name);
  }

  /** Each login type that can work at this site now, as the first provider to declare it describes it. */
  async offered(site: SiteName): Promise<LoginType[]> {
    const all = (await this.#usable()).flatMap((provider) => typesAt(provider, site));
    return all.filter((each) => each === all.find(({ type }) => type === each.type));
  }

  /** The first user that a provider names and who has an account. Throws a `Refusal` if there is none. */
  async identify(type: string, fields: Fields, origin: Origin): Promise<Identity> {
    const { config, mirror, log } = this.parts;
    let refusal = new Refusal('wrong');
    for (const provider of await this.#usable()) {
      if (!typesAt(provider, origin.site).some((each) => each.type === type)) continue;
      try {
        const result = await within(config.signin.provider_timeout, (signal) =>
          this.#ask(provider.hooks, type, { ...fields }, { ...origin, signal }),
        );
        if (!result) continue;
        const userId = typeof result === 'string' ? asLocalUserId(result, config.server_name) : undefined;
        if (userId && (await isActive(mirror, userId))) return { provider: provider.name, userId };
        log.warn(
          { provider: provider.name, user_id: userId },
          'A sign-in provider named no active local account',
        );
      } catch (error) {
        if (error instanceof Refusal && error.problem === 'locked') throw error;
        // The provider that failed may be the one that knows this user, so "wrong" could be untrue.
        refusal = error instanceof Refusal ? error : new Refusal('unavailable');
        const cause = withoutSecrets(messageOf(error), fields);
        log.warn({ provider: provider.name, cause }, 'A sign-in provider could not answer');
      }
    }
    throw refusal;
  }

  async signedOut(signOut: SignOut): Promise<void> {
    const { config, log } = this.parts;
    await Promise.all(
      this.providers.map(({ name, hooks }) =>
        within(config.signin.provider_timeout, () => hooks.onSignedOut?.({ ...signOut })).catch(
          (err: unknown) =>
            log.warn({ provider: name, err }, 'A sign-in provider failed to hear of a sign-out'),
        ),
      ),
    );
  }

  async #ask(hooks: SignInProvider, type: string, fields: Fields, attempt: Attempt): Promise<unknown> {
    if (type !== PASSWORD) return hooks.checkAuth?.(type, fields, attempt);
    const { user = '', password = '' } = fields;
    if (EMAIL.test(user)) return hooks.checkThirdPartyAuth?.('email', user.toLowerCase(), password, attempt);
    const userId = typedUserId(user, this.parts.config.server_name);
    const result = userId && (await hooks.checkPassword?.(userId, password, attempt));
    return result === true ? userId : result;
  }

  async #usable(): Promise<Provider[]> {
    const usable = await Promise.all(this.providers.map(async ({ isUsable }) => isUsable?.() ?? true));
    return this.providers.filter((_provider, index) => usable[index]);
  }
}

/** People type `alice`, `@alice`, `alice:example.org` or the full id. */
export function typedUserId(typed: string, serverName: string): string | undefined {
  const [localpart = '', ...server] = typed.trim().replace(/^@/, '').split(':');
  const local = server.length === 0 || server.join(':').toLowerCase() === serverName.toLowerCase();
  // A field left blank must not name the account whose localpart is empty.
  if (localpart === '' && server.length === 0) return undefined;
  return local ? asLocalUserId(`@${localpart}:${serverName}`, serverName) : undefined;
}

function typesAt({ loginTypes }: Provider, site: SiteName): LoginType[] {
  return loginTypes.filter(({ sites }) => sites?.includes(site) ?? true);
}

/** A provider's error may quote what was typed. */
function withoutSecrets(message: string, { user, ...others }: Fields): string {
  return Object.values(others).reduce((text, value) => text.replaceAll(value, '[hidden]'), message);
}
