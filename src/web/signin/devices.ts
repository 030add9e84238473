import { setTimeout as sleep } from 'node:timers/promises';
import type { Clock } from '../../runtime/clock.ts';
import type { Config } from '../../config/load.ts';
import { queryOne, type Sql } from '../../db/database.ts';
import type { Log } from '../../runtime/log.ts';
import { HomeserverError } from '../../matrix/error.ts';
import { PasswordLogin, type Identifier, type Login } from '../../matrix/password-login.ts';
import { Keys } from '../../http/keys.ts';

const RETRY_MS = 5000;
const LOGOUT_WAIT_MS = 2000;

export interface DeviceParts {
  config: Config;
  db: Sql;
  clock: Clock;
  log: Log;
}

/** Checks passwords by logging in. Each login is on record from before it is made until its device is gone. */
export class Devices {
  readonly login: PasswordLogin;
  readonly #keys: Keys;

  constructor(private readonly parts: DeviceParts) {
    this.login = new PasswordLogin(parts.config.homeserver);
    this.#keys = new Keys(parts.config);
  }

  /** Answers whose password it is, or throws what the homeserver said. */
  async logInAndOut(identifier: Identifier, password: string, address: string): Promise<string> {
    const { db, config, log } = this.parts;
    const { id } = await queryOne<{ id: number }>(
      db,
      'INSERT INTO signin_devices (user_id, due_at) VALUES ($1, $2) RETURNING id',
      [
        'user' in identifier ? identifier.user : null,
        this.#after(config.homeserver.request_timeout + RETRY_MS),
      ],
    );
    const login = await this.login.logIn(identifier, password, address).catch(async (error: unknown) => {
      const status = error instanceof HomeserverError ? (error.reply?.status ?? 0) : 0;
      if (status >= 400 && status < 500) await this.#forget(id);
      throw error;
    });
    const removed = this.#logOut(id, login).catch((err: unknown) =>
      log.warn(
        { err, user_id: login.user_id },
        'The device of a sign-in is not removed yet; Herald will try again',
      ),
    );
    // The password is known to be right, so a logout that hangs must not fail the sign-in.
    await Promise.race([removed, sleep(LOGOUT_WAIT_MS, undefined, { ref: false })]);
    return login.user_id;
  }

  /** Removes the devices that a failure or a crash left. */
  async removeLeftovers(): Promise<void> {
    const due = await this.parts.db.query<{
      id: number;
      user_id: string | null;
      sealed_token: string | null;
    }>('SELECT id, user_id, sealed_token FROM signin_devices WHERE due_at <= $1 ORDER BY due_at LIMIT 100', [
      this.parts.clock(),
    ]);
    for (const { id, user_id, sealed_token } of due) {
      // To the back of the line, so that one that keeps failing holds up no other.
      await this.parts.db.query('UPDATE signin_devices SET due_at = $2 WHERE id = $1', [
        id,
        this.#after(RETRY_MS),
      ]);
      const token = sealed_token && this.#keys.unseal(sealed_token);
      if (token) await this.login.logOut(token);
      else if (user_id) await this.login.removeDevice(user_id);
      await this.#forget(id);
    }
  }

  async #logOut(id: number, { user_id, access_token }: Login): Promise<void> {
    await this.parts.db
      .query('UPDATE signin_devices SET user_id = $2, sealed_token = $3, due_at = $4 WHERE id = $1', [
        id,
        user_id,
        this.#keys.seal(access_token),
        this.#after(RETRY_MS),
      ])
      .finally(() => this.login.logOut(access_token));
    await this.#forget(id);
  }

  #after(ms: number): Date {
    return new Date(this.parts.clock().getTime() + ms);
  }

  async #forget(id: number): Promise<void> {
    await this.parts.db.query('DELETE FROM signin_devices WHERE id = $1', [id]);
  }
}
