import { createHmac, timingSafeEqual } from 'node:crypto';
import { localpartOf, requireLocalUserId } from '../../matrix/user-id.ts';

/** Personal links to the consent page. They are Synapse's byte for byte, so links it sent keep working. */
export class ConsentLinks {
  readonly #page: string;
  readonly #formSecret: string;
  readonly #serverName: string;

  constructor(publicBaseUrl: string, formSecret: string, serverName: string) {
    this.#page = `${publicBaseUrl.replace(/\/?$/, '/')}_matrix/consent`;
    this.#formSecret = formSecret;
    this.#serverName = serverName;
  }

  linkFor(userId: string): string {
    const fullId = requireLocalUserId(userId, this.#serverName);
    const localpart = localpartOf(fullId);
    // A historical localpart that starts with @ would be read back as a full id, and an empty one as no user.
    const u = localpart === '' || localpart.startsWith('@') ? fullId : localpart;
    return `${this.#page}?u=${quote(u)}&h=${this.#sign(u)}`;
  }

  /** Whether `h` signs `u` exactly as spelt: a localpart and its full id have different signatures. */
  verify(u: string, h: string): boolean {
    const expected = Buffer.from(this.#sign(u));
    const given = Buffer.from(h);
    return given.length === expected.length && timingSafeEqual(given, expected);
  }

  #sign(u: string): string {
    return createHmac('sha256', this.#formSecret).update(u).digest('hex');
  }
}

// Python's urlencode escapes five characters that JavaScript leaves, and writes a space as a plus sign.
function quote(text: string): string {
  return encodeURIComponent(text)
    .replaceAll('%20', '+')
    .replace(/[!'()*]/g, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`);
}
