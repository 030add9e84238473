import type { Answer, Attempt, SignInProvider } from '../../../../config/providers/types.d.ts';
import { HomeserverError } from '../../../matrix/error.ts';
import type { Identifier } from '../../../matrix/password-login.ts';
import { Devices, type DeviceParts } from '../devices.ts';
import { Refusal } from '../problem.ts';

const FLOWS_KEPT_MS = 60_000;

/** The homeserver's own password login. */
export class PasswordProvider implements SignInProvider {
  readonly #devices: Devices;
  #offered = Promise.resolve(true);
  #askAgainAt = 0;

  constructor(parts: DeviceParts) {
    this.#devices = new Devices(parts);
  }

  /** While the homeserver is down, its last reply holds. */
  isUsable(): Promise<boolean> {
    if (performance.now() >= this.#askAgainAt) {
      const last = this.#offered;
      this.#askAgainAt = performance.now() + FLOWS_KEPT_MS;
      this.#offered = this.#devices.login.isOffered().catch(() => {
        this.#askAgainAt = performance.now() + FLOWS_KEPT_MS / 12;
        return last;
      });
    }
    return this.#offered;
  }

  checkPassword(user: string, password: string, attempt: Attempt): Promise<Answer> {
    return this.#check({ type: 'm.id.user', user }, password, attempt);
  }

  checkThirdPartyAuth(medium: string, address: string, password: string, attempt: Attempt): Promise<Answer> {
    return this.#check({ type: 'm.id.thirdparty', medium, address }, password, attempt);
  }

  async #check(identifier: Identifier, password: string, { address }: Attempt): Promise<Answer> {
    try {
      return await this.#devices.logInAndOut(identifier, password, address);
    } catch (error) {
      const reply = error instanceof HomeserverError ? error.reply : undefined;
      // Synapse says this only once the password is right.
      if (reply?.errcode === 'M_USER_LOCKED') throw new Refusal('locked');
      if (reply?.status === 429) throw new Refusal('tooMany', Math.ceil((reply.retryAfterMs ?? 0) / 1000));
      if (reply?.errcode && (reply.status === 403 || reply.status === 400)) return null;
      throw error;
    }
  }
}
