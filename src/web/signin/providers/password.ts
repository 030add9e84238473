// Checks a password by logging in to the homeserver, and then removes the device that the login made.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Answer, Attempt, SignInProvider } from '../../../../config/providers/types.d.ts';
import { Keys } from '../../../http/keys.ts';
import { Queue, type Job } from '../../../jobs/queue.ts';
import type { Task } from '../../../jobs/task.ts';
import { HomeserverError } from '../../../matrix/error.ts';
import { PasswordLogin, type Identifier, type Login } from '../../../matrix/password-login.ts';
import { later } from '../../../runtime/clock.ts';
import { Refusal } from '../problem.ts';
import type { ProviderParts } from './chain.ts';

const FLOWS_KEPT_MS = 60_000;
const RETRY_MS = 5000;
const LOGOUT_WAIT_MS = 2000;

/** The login's access token, encrypted. There is none until the homeserver has replied. */
type Device = { sealed_token?: string | null };

// A login has a job from before it is made until its device is gone. Backups leave this queue out.
const devices = new Queue<Device>({
  name: 'signin_devices',
  failure: 'Could not remove the device of a sign-in',
  batch: 20,
  concurrency: 4,
  firstRetryMs: RETRY_MS,
  longestRetryMs: 300_000,
});

/** Removes the devices that a failure or a crash left, even if password sign-in has since been turned off. */
export function devicesTask(parts: ProviderParts): Task {
  const [login, keys] = [new PasswordLogin(parts.config.homeserver), new Keys(parts.config)];
  const remove = async ({ user_id, payload }: Job<Device>): Promise<void> => {
    const token = payload?.sealed_token && keys.unseal(payload.sealed_token);
    if (token) await login.logOut(token);
    else if (user_id) await login.removeDevice(user_id);
  };
  const run = (): Promise<boolean> => devices.work(parts, remove);
  return { name: devices.settings.name, title: 'Removing sign-in devices', due: [devices.due], run };
}

export class PasswordProvider implements SignInProvider {
  readonly #login: PasswordLogin;
  #offered = Promise.resolve(true);
  #askAgainAt = 0;

  constructor(private readonly parts: ProviderParts) {
    this.#login = new PasswordLogin(parts.config.homeserver);
  }

  /** While the homeserver is down, its last reply holds. */
  isUsable(): Promise<boolean> {
    if (performance.now() >= this.#askAgainAt) {
      const last = this.#offered;
      this.#askAgainAt = performance.now() + FLOWS_KEPT_MS;
      this.#offered = this.#login.isOffered().catch(() => {
        this.#askAgainAt = performance.now() + RETRY_MS;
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
    const { db, config, clock } = this.parts;
    const job = { key: randomUUID(), user_id: 'user' in identifier ? identifier.user : null };
    await devices.add(db, [job], later(clock(), config.homeserver.request_timeout + RETRY_MS));
    try {
      const login = await this.#login.logIn(identifier, password, address);
      // The password is known to be right, so a logout that hangs must not fail the sign-in.
      await Promise.race([this.#logOut(job.key, login), sleep(LOGOUT_WAIT_MS, undefined, { ref: false })]);
      return login.user_id;
    } catch (error) {
      const reply = error instanceof HomeserverError ? error.reply : undefined;
      // A refused login made no device.
      if (reply && reply.status >= 400 && reply.status < 500) await devices.remove(db, [job.key]);
      // Synapse says this only once the password is right.
      if (reply?.errcode === 'M_USER_LOCKED') throw new Refusal('locked');
      if (reply?.status === 429) throw new Refusal('tooMany', Math.ceil((reply.retryAfterMs ?? 0) / 1000));
      if (reply?.errcode && (reply.status === 403 || reply.status === 400)) return null;
      throw error;
    }
  }

  async #logOut(key: string, { user_id, access_token }: Login): Promise<void> {
    const { db, config, clock, log } = this.parts;
    const job = { key, user_id, payload: { sealed_token: new Keys(config).seal(access_token) } };
    try {
      await devices.add(db, [job], later(clock(), RETRY_MS)).finally(() => this.#login.logOut(access_token));
      await devices.remove(db, [key]);
    } catch (err) {
      log.warn({ err, user_id }, 'The device of a sign-in is not removed yet; Herald will try again');
    }
  }
}
