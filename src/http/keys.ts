import { createCipheriv, createDecipheriv, createHmac, hash, hkdfSync, randomBytes } from 'node:crypto';
import type { Config } from '../config/load.ts';

const CIPHER = 'aes-256-gcm';

export const newSecret = (): string => randomBytes(32).toString('base64url');

export const hashOf = (secret: string): string => hash('sha256', secret, 'base64url');

/** Keys that come from the registration: every replica has them, and the database and its backups do not. */
export class Keys {
  readonly #marking: Buffer;
  readonly #sealing: Buffer;

  constructor({ homeserver: { registration } }: Config) {
    const derive = (purpose: string): Buffer =>
      Buffer.from(hkdfSync('sha256', registration.as_token, registration.hs_token, purpose, 32));
    this.#marking = derive('herald marks');
    this.#sealing = derive('herald seals');
  }

  /** A keyed hash, which nobody without the registration can compute. */
  mark(purpose: string, ...values: string[]): string {
    return createHmac('sha256', this.#marking)
      .update(JSON.stringify([purpose, ...values]))
      .digest('hex');
  }

  /** Encrypts the text. */
  seal(text: string): string {
    const nonce = randomBytes(12);
    const cipher = createCipheriv(CIPHER, this.#sealing, nonce);
    const sealed = Buffer.concat([cipher.update(text), cipher.final()]);
    return Buffer.concat([nonce, cipher.getAuthTag(), sealed]).toString('base64');
  }

  /** Decrypts it. Undefined if the registration's tokens have changed since. */
  unseal(sealed: string): string | undefined {
    const bytes = Buffer.from(sealed, 'base64');
    const cipher = createDecipheriv(CIPHER, this.#sealing, bytes.subarray(0, 12));
    try {
      cipher.setAuthTag(bytes.subarray(12, 28));
      return Buffer.concat([cipher.update(bytes.subarray(28)), cipher.final()]).toString();
    } catch {
      return undefined;
    }
  }
}
