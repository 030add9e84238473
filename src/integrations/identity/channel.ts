import type { Locale } from '../../config/locales.ts';

/** The part of a route's path that names the kind of address. */
export type ChannelName = 'email' | 'msisdn' | 'did';

interface Message {
  token: string;
  /** Opening it submits the token. */
  link: string;
  userId: string;
  locale: Locale;
}

/** An address to be proven, in its canonical form, and the way to get a token to whoever holds it. */
export interface Challenge {
  medium: string;
  address: string;
  /** Only a higher one sends again. Without one, every request does. */
  attempt?: number;
  /** Added to the reply. */
  extras?: object;
  /** Returns the token in encrypted form, if the client is to fetch it. */
  send(message: Message): Promise<string | void>;
}

/** Reads the body of a `requestToken`, or refuses it. */
export type Channel = (body: unknown) => Challenge;
